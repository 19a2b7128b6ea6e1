import numpy as np
import pytest
from scipy import optimize, special

import econ_gym
from econ_gym import OracleError, PolicyError
from econ_gym.objectives import Robust
from econ_gym.oracles.gambles import tabulate_gambles
from econ_gym.solvers import robust
from tests.models.helpers import printed
from tests.objectives.slow import RandomModel, WithGoal, WithNoise, plain_policies

ENGINE = "EngineReplacement-v0"
DOUBTS = [Robust(theta=3), Robust("ball", radius=0.15), Robust("tilt", theta=40)]


def worth(doubt, chances, payoffs):
    """Nature's problem with two outcomes, solved over the chance of the worse one."""
    worse, better = payoffs.min(axis=-1), payoffs.max(axis=-1)
    chance = chances[payoffs.argmin(axis=-1)]

    def entropy(q, p):
        return special.rel_entr(q, p) + special.rel_entr(1 - q, 1 - p)

    if doubt.kind == "ball":
        edges = [
            optimize.brentq(lambda q, p=p: entropy(q, p) - doubt.radius, p, 1, xtol=1e-15)
            if entropy(1, p) > doubt.radius
            else 1
            for p in chances
        ]
        q = np.array(edges)[payoffs.argmin(axis=-1)]
    else:
        q = special.expit(special.logit(chance) + (better - worse) / doubt.theta)
    charge = doubt.theta * entropy(q, chance) if doubt.kind == "multiplier" else 0
    return q * worse + (1 - q) * better + charge


def sweep(model, doubt, combine):
    start, chances, successors, rewards, _ = model.parts
    values = np.zeros(model.n_states)
    for _ in range(model.horizon or 130):
        values = combine(worth(doubt, chances, rewards + model.discount * values[successors]))
        values[0] *= not isinstance(model, WithGoal)
    return start @ values


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("doubt", DOUBTS, ids=str)
@pytest.mark.parametrize(
    ("kind", "keywords"),
    [(RandomModel, {}), (RandomModel, {"horizon": 4, "discount": 1}), (WithGoal, {})],
)
def test_against_plain_sweeps(kind, keywords, doubt, seed):
    model = kind(seed, n_shocks=2, **keywords)
    report = econ_gym.evaluate(model, lambda observation: 1, objective=doubt)
    combines = (lambda q: q.max(axis=1), lambda q: q[:, 1], lambda q: q.mean(axis=1))
    expected = [sweep(model, doubt, combine) for combine in combines]
    found = report.optimal_value, report.value, report.random_value
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("radius", [0.01, 0.4, 1.5])
def test_a_ball_over_many_outcomes_is_attained_and_cannot_be_beaten(radius):
    """A law inside the ball bounds the least mean from above, and any multiplier from below."""
    gambles, thetas = (
        tabulate_gambles(RandomModel(n_shocks=6), np.arange(3)),
        np.logspace(-7, 3, 40_000),
    )
    found, distorted = robust.ball(gambles, gambles.rewards, radius)
    parts = (
        np.split(a, gambles.firsts[1:]) for a in (gambles.rewards, gambles.probabilities, distorted)
    )
    for value, payoffs, p, q in zip(found, *parts, strict=True):
        assert special.rel_entr(q, p).sum() <= radius + 1e-8
        assert (q.sum(), q @ payoffs) == pytest.approx((1, value), abs=1e-7)
        floors = -thetas * (special.logsumexp(-payoffs / thetas[:, None], 1, p) + radius)
        assert floors.max() == pytest.approx(value, abs=1e-6)


def test_the_limits_are_the_mean_and_the_worst_case():
    model = RandomModel(1)
    oracle, (start, _, successors, rewards, _) = econ_gym.oracle(model), model.parts
    values = np.zeros(4)
    for _ in range(150):
        values = (rewards + 0.8 * values[successors]).min(axis=2).max(axis=1)
    for trusting in (
        {"theta": 1e13},
        {"kind": "ball", "radius": 0},
        {"kind": "ball", "radius": 1e-24},
    ):
        assert oracle.robust(**trusting).value == pytest.approx(oracle.start_value, abs=1e-9)
    for fearful in ({"theta": 1e-12}, {"kind": "ball", "radius": 50}):
        assert oracle.robust(**fearful).value == pytest.approx(start @ values, abs=1e-9)


@pytest.mark.parametrize(
    ("theta", "one_step", "wear", "value"),
    [(10, 0.523259, 0.523094, 5.271188), (0.5, 0.865538, 0.841242, 4.263871)],
)
def test_distorted_wear(theta, one_step, wear, value):
    oracle = econ_gym.oracle(ENGINE)
    keep_when_low = tabulate_gambles(oracle.model, np.array([0]))
    _, tilted = robust.tilt(keep_when_low, 0.9 * oracle.value([0, 1]), theta)
    best = oracle.robust(theta=theta)
    assert (tilted[1], best.worst_transitions[0, 1], best.value) == printed((one_step, wear, value))


def test_a_strong_tilt_is_refused_where_it_fails():
    model, doubt = RandomModel(1, n_states=3, n_actions=2), Robust("tilt", theta=2)

    def score_all():
        for policy in plain_policies(3, 2):
            econ_gym.evaluate(model, policy, objective=doubt)

    with pytest.raises(OracleError, match="does not rank policies"):
        score_all()


def test_a_tilt_that_has_not_settled_gives_no_answer(monkeypatch):
    monkeypatch.setattr(robust, "_MAX_TILT_SWEEPS", 3)
    with pytest.raises(OracleError, match="no contraction"):
        econ_gym.oracle(RandomModel).robust("tilt", theta=7.7)


def test_noise_in_the_reward_must_be_left_undoubted():
    oracle = econ_gym.oracle(WithNoise)
    with pytest.raises(OracleError, match="normal noise 'noise'"):
        oracle.robust(theta=2)
    quiet = econ_gym.oracle(RandomModel).robust(theta=2)
    assert oracle.robust(theta=2, shocks=["shock"]).value == pytest.approx(quiet.value)


def test_refusals():
    oracle = econ_gym.oracle(ENGINE, hidden_grade_spread=0.2)
    with pytest.raises(ValueError, match=r"no shock 'ware'\. Did you mean 'wear'"):
        oracle.robust(theta=1, shocks=["ware"])
    with pytest.raises(OracleError, match="doubted only with all of them"):
        oracle.robust(theta=1, shocks=["wear"])
    with pytest.raises(ValueError, match="cannot be simulated"):
        econ_gym.evaluate(ENGINE, "random", method="simulated", objective=Robust(theta=1))
    rng = np.random.default_rng(0)
    with pytest.raises(PolicyError, match=r"cannot be simulated\. The policy gave different"):
        econ_gym.evaluate(ENGINE, lambda mileage: rng.integers(2), objective=Robust(theta=1))
