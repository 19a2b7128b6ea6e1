"""The mean-field baselines."""

import numpy as np
import pytest
import torch

import econ_gym
from econ_baselines.games.mean_field import fictitious_play, mirror_descent
from econ_baselines.games.mean_field_gradient import (
    Network,
    NetworkPolicy,
    recurrent_structural_policy_gradient,
    structural_policy_gradient,
    value_with_gradient,
)
from econ_gym.benchmark.task import TaskSpec
from econ_gym.benchmark.tracks.games import TRACK
from tests.games import test_aiyagari, test_linear_quadratic_mean_field

CROWD = test_linear_quadratic_mean_field.ID, test_linear_quadratic_mean_field.SMALL
HOUSEHOLDS = test_aiyagari.ID, test_aiyagari.SMALL | {"discount": 0.7}
AGENTS = [
    fictitious_play,
    mirror_descent,
    structural_policy_gradient,
    recurrent_structural_policy_gradient,
]


def open_task(env_id, keywords, budget=600):
    return TRACK.open(TaskSpec("task", "games", env_id, budget, keywords), 0, reads_model=True)


def digits(train, task):
    return TRACK.score(task, train(task)).figures["digits"]


@pytest.mark.parametrize("train", AGENTS)
@pytest.mark.parametrize("game", [CROWD, HOUSEHOLDS], ids=["crowd", "households"])
def test_it_removes_nine_tenths_of_the_gain_from_deviating(train, game):
    task = open_task(*game)
    assert digits(train, task) > 1
    assert 0 <= task.steps_left < 30


@pytest.mark.parametrize("train", AGENTS)
def test_it_declines_other_games(train):
    with pytest.raises(econ_gym.NotApplicableError):
        train(open_task("Cournot-v0", {}))


def test_a_seed_fixes_the_result():
    train = recurrent_structural_policy_gradient
    assert digits(train, open_task(*CROWD, 30)) == digits(train, open_task(*CROWD, 30))


@pytest.mark.parametrize("has_memory", [False, True])
def test_the_gradient_is_that_of_one_agents_value_against_fixed_rivals(has_memory):
    task = open_task(*CROWD)
    torch.manual_seed(0)
    network = Network(task, task.model.continuum, has_memory)
    seat = econ_gym.make_seat(task.model, "agent", NetworkPolicy(network))
    value_with_gradient(network, task.model.continuum, 5).backward()
    weights = next(network.parameters())
    slope, values = float(weights.grad.norm()), []
    for step in (0.02, -0.04):
        weights.data += step * weights.grad / slope
        values.append(econ_gym.evaluate(seat, NetworkPolicy(network)).value)
    assert -np.diff(values) / 0.04 == pytest.approx(slope, rel=0.01)
