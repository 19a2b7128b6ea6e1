import math

import numpy as np
import pytest

import econ_gym
from econ_gym.core import ConstantPolicy
from tests.models.helpers import model_of, printed, step

ID = "BrockMirmanContinuous-v0"
VARIANTS = [
    {
        "capital_share": 0.6,
        "discount": 0.85,
        "productivity_levels": (1.5, 2.5),
        "stay_probability": 0.3,
        "min_capital": 0.2,
        "max_capital": 2.4,
    }
]


def test_rewards_and_transitions():
    model, output = model_of(ID), 0.9 * 0.02**0.36
    assert step(model, (0.02, 0.9), (0.1,), (0,)) == ((0.1, 0.9), math.log(output - 0.1))
    state, reward = step(model, (0.02, 0.9), (0.3,), (1,))
    assert [*state, reward] == pytest.approx([0.99 * output, 1.1, math.log(0.01 * output)])
    assert model.capital_bounds == printed((0.01, 0.330970))


def test_the_optimum():
    oracle = econ_gym.oracle(ID)
    assert (oracle.kind, oracle.start_value) == ("closed_form", printed(-25.919082))
    assert [oracle.saving_rate, oracle.slope] == printed([0.3456, 0.550122])
    assert oracle.intercepts == printed([-25.182266, -24.459039])
    assert oracle.value(np.float32([[0.2, 0.9], [0.2, 1.1]])) == printed([-26.067654, -25.344427])
    assert oracle.action([0.2, 1.1]) == pytest.approx([0.3456 * 1.1 * 0.2**0.36])


def test_the_best_constant_and_random_play():
    best = econ_gym.best_constant(ID)
    report = econ_gym.evaluate(ID, best)
    assert best.action == printed([0.1778], 4)
    assert (report.method, report.value) == ("exact", printed(-26.0983, 4))
    assert report.random_value == pytest.approx(
        -33.38, abs=3 * np.hypot(0.01, report.random_stderr)
    )


def test_a_constant_is_worth_the_sum_over_its_paths():
    model, n, target = model_of(ID, **VARIANTS[0]), 4000, 1.6
    capital = np.tile(0.2 + 2.2 * (np.arange(n) + 0.5) / n, 2)
    state, chances, value = (capital, np.repeat([1.5, 2.5], n)), np.full(2 * n, 0.5 / n), 0
    for period in range(5):
        (stays, reward), (switches, _) = (model.step(state, (target,), (s,), np) for s in (0, 1))
        value += 0.85**period * chances @ reward
        state, chances = np.hstack([stays, switches]), np.append(0.3 * chances, 0.7 * chances)
    assert (state[0] == target).all()
    value += 0.85**5 / 0.15 * np.log(np.array([1.5, 2.5]) * target**0.6 - target).mean()
    assert econ_gym.evaluate(model, ConstantPolicy([target])).value == pytest.approx(value, 1e-5)


@pytest.mark.parametrize("keywords", [{}, *VARIANTS])
def test_a_fine_grid_gives_the_same_values(keywords):
    grid, oracle = (
        econ_gym.oracle("BrockMirman-v0", n_capital=4001, **keywords),
        econ_gym.oracle(ID, **keywords),
    )
    cells = np.array([[0, 0], [777, 1], [2500, 0], [4000, 1]])
    capital, levels = grid.model.capital_grid, np.array(grid.model.productivity_levels)
    states = np.column_stack([capital[cells[:, 0]], levels[cells[:, 1]]])
    assert oracle.value(states) == pytest.approx(grid.value(cells), abs=1e-5)
    assert oracle.start_value == pytest.approx(grid.start_value, abs=2e-4)


@pytest.mark.parametrize(
    "keywords",
    [{"min_capital": 0.17}, {"max_capital": 0.22}, {"capital_share": 0.999, "discount": 0.999}],
)
def test_bounds_that_would_bind_are_refused(keywords):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))} must be at"):
        model_of(ID, **keywords)


def test_productivity_between_its_levels_has_no_value():
    with pytest.raises(ValueError, match=r"must be 0\.9 or 1\.1; got 1"):
        econ_gym.oracle(ID).value([0.2, 1.0])
