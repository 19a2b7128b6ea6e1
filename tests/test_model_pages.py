"""The pages under docs/models are what the models would write today."""

import re

import pytest

import econ_gym
import model_pages

NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
STALE = "The page is stale: run scripts/model_pages.py."


@pytest.mark.parametrize("env_id", econ_gym.list_envs())
def test_a_page_is_current(env_id):
    stored = (model_pages.FOLDER / f"{env_id}.md").read_text(encoding="utf-8")
    fresh = model_pages.page(env_id)
    assert re.sub(NUMBER, "0", stored) == re.sub(NUMBER, "0", fresh), STALE
    # Round-off differs between processors, and shows in error bounds and last digits.
    old, new = (list(map(float, re.findall(NUMBER, text))) for text in (stored, fresh))
    assert old == pytest.approx(new, rel=1e-3, abs=1e-7), STALE


def test_a_page_does_not_depend_on_what_its_oracle_was_asked():
    assert econ_gym.oracle("HomeVisits-v0").target_policy_value > 0
    assert "| target_policy_value |" not in model_pages.page("HomeVisits-v0").replace("\\", "")


def test_the_index_is_current():
    assert (model_pages.FOLDER / "README.md").read_text(encoding="utf-8") == model_pages.index()
