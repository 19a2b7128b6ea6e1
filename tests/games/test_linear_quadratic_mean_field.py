"""LinearQuadraticMeanField-v0."""

import itertools
from functools import cache

import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env

import econ_gym
from econ_gym.core import Context, OracleError, Policy

ID = "LinearQuadraticMeanField-v0"
SMALL = {
    "n_positions": 8,
    "max_move": 2,
    "horizon": 5,
    "discount": 0.8,
    "move_cost": 0.3,
    "alignment_bonus": 0.25,
    "distance_cost": 0.9,
    "terminal_cost": 2.5,
    "noise_scale": 0.7,
    "max_noise": 1,
    "shift_size": 2,
    "n_early_periods": 2,
    "late_start": 3,
}
VARIANTS = [
    {"n_agents": 3, "show_period": False},
    {"n_agents": 1, "show_shock": True},
    SMALL | {"n_agents": 4},
]


def play(policy, seed, **keywords):
    """Each agent's return in one episode, and the path of the mean."""
    env = pettingzoo.make("parallel", ID, **keywords)
    observations, context = env.reset_arrays(seed), Context(np.random.default_rng(seed))
    policy.reset(len(observations))
    returns, means = 0, []
    for period in range(env.model.horizon):
        observations, rewards, *_ = env.step_arrays(policy.act(observations, context))
        returns += env.model.discount**period * rewards
        means.append(env.state()[1:-1].mean())
    return returns, np.array(means), int(env.state()[-1] > 0)


def test_steps_worked_by_hand():
    game = pettingzoo.make("parallel", ID, n_agents=2).model

    def step(period, z, draws):
        state = np.array([period]), np.array([[2], [50]]), np.array([z])
        (_, positions, _), rewards = game.step(state, (np.array([[1], [6]]),), (np.c_[draws],))
        return positions.ravel().tolist(), rewards.ravel().tolist()

    # The first agent stops at the wall before its noise of +1. The mean becomes 24.5.
    assert step(7, 1, [0.8, 0.5]) == ([1, 48], pytest.approx([-133.0625, -174.7125]))
    assert step(8, 1, [0.5, 0.5])[0] == step(20, -1, [0.5, 0.5])[0] == [0, 53]
    assert step(21, 1, [0.5, 0.5])[0] == step(0, -1, [0.5, 0.5])[0] == [5, 58]
    assert step(29, 1, [0.5, 0.5])[1] == [-(29.5**2) / 2, -(18.5**2) / 2]


@pytest.mark.parametrize(
    ("policy", "keywords", "expected"),
    [
        ("random", {}, (-3170.787864, 2280.645387, 2281.030575)),
        ("never-move", {}, (-3082.802283, 2196.646717, 2197.044195)),
        (0, {}, (-2598.926929, 877.067476, 877.191219)),
        (lambda seen: 6, {"show_period": False}, (-2598.926929, 877.067476, 877.191219)),
        (None, {}, (-1149.731739, 0, 0.723942)),
        (None, {"show_period": False}, (-1149.731739, 0, 0.723942)),
        (None, {"show_shock": True}, (-1150.464486, 0, 0)),
        ("random", {"shift_size": 0}, (-5546.185194, 4615.309014, 4615.309014)),
    ],
)
def test_check_values(policy, keywords, expected):
    policy = econ_gym.oracle(ID, **keywords) if policy is None else policy
    report = econ_gym.evaluate(ID, policy, **keywords)
    found = report.values["agent"], report.nash_conv, report.informed_exploitability
    assert found == pytest.approx(expected, abs=1e-6)


def test_the_equilibrium():
    oracle = econ_gym.oracle(ID)
    means = [44.041993, 13.748695, 49.663117, 97.633698]
    assert oracle.mean_positions[1, [1, 8, 21, 30]] == pytest.approx(means, abs=1e-6)
    found = oracle.equilibrium_value, oracle.exploitability, oracle.informed_exploitability
    assert found == pytest.approx((-1149.731739, 0, 0.723942), abs=1e-6)
    assert (oracle.actions[:, -1] == 3).all()
    assert econ_gym.evaluate(ID, oracle.actions).nash_conv < 1e-9


def test_plain_recursion_agrees_at_other_parameters():
    table = np.random.default_rng(0).dirichlet([0.5] * 5, (2, 5, 8))
    table[1, 0] = table[0, 0]
    weights = np.exp(-np.array([1, 0, 1]) / 0.98)

    def moves(z, t, s, a):
        landing = np.clip(s + a - 2 + (4 * z - 2) * [-1, -1, 0, 1, 1][t], 0, 7)
        return zip(np.clip(landing + np.arange(-1, 2), 0, 7), weights / weights.sum(), strict=True)

    shares = np.zeros((2, 6, 8))
    shares[:, 0] = 1 / 8
    for z, t, s, a in itertools.product(range(2), range(5), range(8), range(5)):
        for after, chance in moves(z, t, s, a):
            shares[z, t + 1, after] += shares[z, t, s] * table[z, t, s, a] * chance

    @cache
    def q(z, t, s, best):
        gap, a = shares[z, t + 1] @ np.arange(8) - s, np.arange(-2, 3)
        if t == 4:
            return np.full(5, -1.25 * gap**2)
        later = [sum(p * v(z, t + 1, n, best) for n, p in moves(z, t, s, i)) for i in range(5)]
        return -0.3 * a**2 + 0.25 * a * gap - 0.45 * gap**2 + 0.8 * np.array(later)

    def v(z, t, s, best):
        return q(z, t, s, best).max() if best else q(z, t, s, best) @ table[z, t, s]

    value = np.mean([v(z, 0, s, False) for z in range(2) for s in range(8)])
    first = np.array([[q(z, 0, s, True) for s in range(8)] for z in range(2)])
    report = econ_gym.evaluate(ID, table, **SMALL)
    assert report.values["agent"] == pytest.approx(value)
    assert report.nash_conv == pytest.approx(first.mean(axis=0).max(axis=1).mean() - value)
    assert report.informed_exploitability == pytest.approx(first.max(axis=2).mean() - value)


def test_a_large_population_follows_the_oracle():
    oracle, returns = econ_gym.oracle(ID), {}
    for seed in range(4):
        own, means, shock = play(oracle.equilibrium["agent"], seed, n_agents=20_000)
        assert means == pytest.approx(oracle.mean_positions[shock, 1:], abs=0.7)
        returns[shock] = own.mean()
    assert list(returns.values()) == pytest.approx([oracle.equilibrium_value] * 2, rel=0.03)


@pytest.mark.parametrize("shows", [{}, {"show_period": False}, {"show_shock": True}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_seat_earns_what_its_oracle_says(shows):
    game, mix = pettingzoo.make("parallel", ID, **SMALL, **shows), [0.1, 0.3, 0.2, 0.1, 0.3]
    seat, report = econ_gym.make_seat(game, "agent_7", mix), econ_gym.evaluate(game, mix)
    check_env(seat, skip_render_check=True)
    assert seat.observation_space == game.observation_space("agent_7")
    own = game.model.table_policy(0, np.array(mix))
    exact = econ_gym.evaluate(seat, own)
    assert (exact.method, exact.regret) == ("exact", pytest.approx(report.nash_conv))
    losses = econ_gym.evaluate(seat, own, method="simulated", episodes=10_000)
    assert losses.regret == pytest.approx(exact.regret, abs=4 * losses.stderr)
    response = econ_gym.oracle(game).best_response("agent", mix)
    best = report.best_values["agent"]
    for policy, value in ((own, exact.value), (response, best), (econ_gym.oracle(seat), best)):
        returns = econ_gym.simulate(seat, policy, episodes=10_000)
        assert returns.mean() == pytest.approx(value, abs=4 * returns.std() / 100)


def test_a_seats_oracle_answers_only_where_the_observation_is_enough():
    with pytest.raises(OracleError, match="does not occur"):
        econ_gym.oracle(econ_gym.make_seat(ID, "agent", "random")).value([3, 10, 49.0])
    # Here the mean stays at 49, and says nothing about the time left.
    seat = econ_gym.make_seat(ID, "agent", "random", shift_size=0, show_period=False)
    with pytest.raises(OracleError, match="depends on the past"):
        econ_gym.oracle(seat).value([10, 49.0])
    assert econ_gym.evaluate(seat, "random").regret == pytest.approx(4615.309014)


class Follower(Policy):
    """Moves the way that one entry of the observation last moved."""

    has_memory = True

    def __init__(self, entry):
        self.entry = entry

    def reset(self, n_episodes):
        self.last = None

    def act(self, observations, context):
        now = observations[:, self.entry]
        change, self.last = now - (now if self.last is None else self.last), now
        return 2 + np.sign(change).astype(int)


def test_a_policy_may_remember_the_mean_but_not_its_own_past():
    returns = {}
    for seed in range(4):
        own, _, shock = play(Follower(2), seed, n_agents=20_000, **SMALL)
        returns[shock] = own.mean()
    value = econ_gym.evaluate(ID, Follower(2), **SMALL).values["agent"]
    assert (returns[0] + returns[1]) / 2 == pytest.approx(value, rel=0.02)
    with pytest.raises(econ_gym.PolicyError, match=r"'agent'.*own past"):
        econ_gym.evaluate(ID, Follower(1), **SMALL)


def test_what_cannot_be_scored_is_refused():
    rng, foresight = np.random.default_rng(0), np.zeros((2, 30, 99), dtype=int)
    foresight[1] = 6
    faults = {
        "is random": lambda seen: rng.integers(7),
        "sum to 1": np.full((99, 7), 0.2),
        "from 0 to 6": np.full(99, 7),
        r"shape \(99,\)": np.zeros(98, dtype=int),
        "unknown in period 0": foresight,
    }
    for complaint, policy in faults.items():
        with pytest.raises(econ_gym.PolicyError, match=f"'agent'.*{complaint}"):
            econ_gym.evaluate(ID, policy)
    with pytest.raises(OracleError, match="does not reveal"):
        econ_gym.evaluate(ID, 0, n_positions=3, shift_size=1)
    with pytest.raises(OracleError, match="Too large"):
        econ_gym.oracle(ID, n_positions=100_000, horizon=1000)
