"""Every id's plausible ranges give valid economies, which their spaces do not give away."""

from itertools import product

import pytest

import econ_gym
from econ_gym.envs.registration import make_model

#: These have no real parameter that counts at their defaults, or draw their own in each episode.
FIXED = {"Baird", "BlockingMaze", "Corridor", "DurableGoods", "PolicyChoice", "SequentialPrices"}
FIXED |= {"CombinatorialAuction", "MarkovSoccer"}


def spaces_of(model):
    dynamics = model.dynamics
    actions = dynamics.actions[0] if hasattr(dynamics, "actions") else dynamics.action
    return dynamics.observation.space(), actions.space(), dynamics.horizon, model.discount


def corners_of(model):
    ranges = {k.name: k.domain.plausible for k in model.keywords() if k.domain.plausible}
    return [dict(zip(ranges, ends, strict=True)) for ends in product(*ranges.values())]


def test_drawn_economies_differ_and_look_alike(any_id, request):
    usual = make_model(any_id)
    if any_id.removesuffix("-v0") in FIXED:
        pytest.skip("It has nothing to draw.")
    # Solving takes long, so only if `--env` names the id.
    is_named, corners = request.config.getoption("--env"), corners_of(usual)
    assert type(usual).drawn(0) != type(usual).drawn(1)
    for keywords in (*(corners if is_named else (corners[0], corners[-1])), type(usual).drawn(0)):
        model = make_model(any_id, **keywords)
        assert spaces_of(model) == spaces_of(usual)
        if is_named:
            assert econ_gym.evaluate(model, "random").regret_bounds[1] >= 0


def test_no_drawn_regulator_meets_the_bound_that_its_oracle_refuses():
    usual = make_model("LinearQuadratic-v0")
    for keywords in (*corners_of(usual), *map(type(usual).drawn, range(100))):
        gain = econ_gym.oracle("LinearQuadratic-v0", **keywords).gain
        assert abs(gain) * usual.max_state < usual.max_action
