import gymnasium as gym
import numpy as np
import pytest

import econ_gym
from tests.models.helpers import model_of, printed, step

ID = "BlockingMaze-v0"
VARIANTS = [
    {"switch_step": None},
    {"wall_row": 4, "opening_before": 6, "opening_after": 1, "switch_step": 0, "discount": 0.8},
]
UP, RIGHT, DOWN, LEFT = range(4)


def test_rewards_and_transitions():
    model = model_of(ID)
    assert step(model, (48, 0), (UP,)) == ((39, 1), 0)
    assert step(model, (48, 0), (DOWN,)) == ((48, 1), 0)
    assert step(model, (44, 0), (RIGHT,)) == ((44, 1), 0)
    assert step(model, (17, 5), (UP,)) == ((8, 6), 1)
    # The thousandth step still meets the first layout.
    assert step(model, (35, 999), (UP,)) == ((26, 1000), 0)
    assert step(model, (27, 999), (UP,)) == ((27, 1000), 0)
    assert step(model, (35, 1000), (UP,)) == ((35, 1000), 0)
    assert step(model, (27, 1000), (UP,)) == ((18, 1000), 0)
    assert [step(model, (26, 1000), (move,))[0][0] for move in range(4)] == [17, 26, 35, 26]


@pytest.mark.parametrize(
    ("keywords", "path", "optimum", "random", "walk"),
    [
        ({}, 10, 0.63024941, 0.01054717, 486.7349),
        ({"switch_step": 0}, 16, 0.46329123, 0.00109990, 990.1119),
    ],
)
def test_each_layout(keywords, path, optimum, random, walk):
    oracle = econ_gym.oracle(ID, **keywords)
    report = econ_gym.evaluate(ID, econ_gym.best_constant(ID, **keywords), **keywords)
    assert (report.method, report.random_stderr, oracle.shortest_path) == ("exact", 0, path)
    assert [report.optimal_value, report.random_value] == printed([optimum, random], 8)
    assert report.value == pytest.approx(0, abs=1e-15)
    _, moves = oracle.tables.mdp.chain(np.full((54, 4), 0.25))
    system = np.eye(54) - moves.toarray() * ~oracle.tables.ended[:, None]
    assert np.linalg.solve(system, 1.0 * ~oracle.tables.ended)[48] == printed(walk, 4)


def test_values_follow_the_distance_through_the_gap():
    keywords = VARIANTS[1] | {"switch_step": 7}
    first = econ_gym.oracle(ID, **keywords)
    cells = np.setdiff1d(np.arange(54), [8, *range(36, 45)])
    row, column = np.divmod(cells, 9)
    for oracle, gap in ((first, 6), (first.after_switch, 1)):
        distance = row + np.where(row < 4, 8 - column, abs(column - gap) + 8 - gap)
        assert oracle.value(cells) == pytest.approx(0.8 ** (distance - 1))


def test_scoring_holds_the_wall_still_even_if_the_switch_is_near():
    table = np.random.default_rng(0).dirichlet([3, 3, 1, 1], 54)
    for method in ("exact", "simulated"):
        near, never = (
            econ_gym.evaluate(ID, table, method=method, episodes=50, switch_step=switch_step)
            for switch_step in (3, None)
        )
        assert near == never


def test_the_clock_outlives_episodes_until_a_seeded_reset():
    env = gym.make(ID)
    oracle = env.unwrapped.oracle
    (cell, info), goals = env.reset(seed=0), [0, 0]
    for _ in range(3000):
        phase = info["phase"]
        action = (oracle.after_switch if phase else oracle).action(cell)
        cell, reward, terminated, _, info = env.step(action)
        goals[phase] += reward
        if terminated:
            cell, info = env.reset()
    assert goals == [100, 125]
    assert env.reset() == (48, {"phase": 1})
    assert env.reset(seed=0) == (48, {"phase": 0})


@pytest.mark.parametrize(("mode", "calls"), [("SameStep", [12, 12]), ("NextStep", [13, 12])])
def test_each_copy_counts_its_own_steps(mode, calls):
    envs, oracle = gym.make_vec(ID, 2, switch_step=12, autoreset_mode=mode), econ_gym.oracle(ID)
    (cells, _), phases = envs.reset(seed=0), []
    for _ in range(15):
        cells, *_, infos = envs.step([oracle.action(cells[0]), DOWN])
        phases.append(infos["phase"])
    assert (np.argmax(phases, axis=0) + 1).tolist() == calls
    assert envs.reset()[1]["phase"].tolist() == [1, 1]
    assert envs.reset(seed=0)[1]["phase"].tolist() == [0, 0]
