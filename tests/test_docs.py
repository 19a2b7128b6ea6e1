"""The manual's code runs, and its links lead somewhere."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import econ_gym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """The language and text of each block that is not marked as not run."""
    pattern = r"(<!-- not run[^>]*-->\n)?```(\w+)\n(.*?)```"
    found = re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)
    return [(language, text) for skipped, language, text in found if not skipped]


def run_page(page, monkeypatch):
    """Run a page's Python blocks in order, and return the names that they define."""
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), vars(module))
    return module


def file_in(page, name):
    """The block whose first line is a comment with this file's name."""
    (text,) = [text for _, text in blocks(ROOT / "docs" / page) if text.startswith(f"# {name}\n")]
    return text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    defined = [name for name in vars(run_page(page, monkeypatch)) if not name.startswith("__")]
    assert bool(defined) == any(language == "python" for language, _ in blocks(page))


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!http)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_tutorials_model_is_solved_exactly(monkeypatch):
    tutorial = run_page(ROOT / "docs" / "writing-a-model.md", monkeypatch)
    sizes = np.arange(8)
    grows = np.diag(sizes / 7) + np.diag(1 - sizes[:-1] / 7, 1)
    replanted = np.eye(8)[0 * sizes]

    def value_of_felling_from(size):
        fell = sizes >= size
        moves = np.where(fell[:, None], replanted, 0.9 * grows + 0.1 * replanted)
        return np.linalg.solve(np.eye(8) - 0.95 * moves, fell * (sizes**1.5 - 1))[0]

    best = max(map(value_of_felling_from, range(9)))
    assert tutorial.oracle.kind == tutorial.report.method == "exact"
    assert tutorial.oracle.start_value == pytest.approx(best, abs=1e-12)
    assert tutorial.report.value == pytest.approx(value_of_felling_from(2), abs=1e-12)
    assert "Forest-v0" in econ_gym.list_envs("gymnasium")
    tutorial.envs.reset(seed=0)
    assert tutorial.envs.step(np.ones(1024, dtype=int))[1] == pytest.approx(-1)
