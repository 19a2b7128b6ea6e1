"""The page of reproduced studies is whole, and its verdicts follow the stated rule."""

import pytest

import reproduce
from studies import all_studies
from studies.comparison import Comparison


def test_every_study_has_its_row_and_every_difference_its_reason():
    studies, rows = all_studies(), reproduce.stored_rows()
    assert list(rows) == list(studies)
    assert [name for name, row in rows.items() if reproduce.UNEXPLAINED in row] == []
    assert [name for name, row in rows.items() if studies[name].description not in row] == []


@pytest.mark.parametrize("name", ["engine-solution", "engine-budget", "causal-bandits", "carbon"])
def test_a_row_is_what_its_study_computes(name):
    study = all_studies()[name]
    assert reproduce.row(study, list(study.compare())) == reproduce.stored_rows()[name]


@pytest.mark.parametrize(
    ("published", "ours", "agrees"),
    [
        ("1.20", 1.204, True),
        ("1.20", 1.206, False),
        ("1.2 ± 0.1", 1.54, True),
        ("1.2 ± 0.1", 1.56, False),
        # The mean is 2 and its standard error 1.
        ("5.0", [1, 3], True),
        ("5.1", [1, 3], False),
    ],
)
def test_figures_agree_within_rounding_and_three_standard_errors(published, ours, agrees):
    assert Comparison("figure", published, ours).agrees == agrees


def test_an_unknown_study_gets_the_nearest_name(capsys):
    with pytest.raises(SystemExit):
        reproduce.main(["wind-fram"])
    assert "wind-farm" in capsys.readouterr().err.splitlines()[-1]
