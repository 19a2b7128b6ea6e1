import itertools
from functools import cache

import numpy as np
import pytest

import econ_gym
from econ_gym import Context, OracleError, PolicyError
from econ_gym.objectives import CVaR
from tests.objectives.slow import RandomModel, WithGoal, WithNoise, cvar


def paths(model, n_periods):
    """Every start and sequence of shocks, with its probability."""
    start, chances = model.parts[:2]
    draws = np.array(list(np.ndindex(model.n_states, *[model.n_shocks] * n_periods)))
    return draws[:, 0], draws[:, 1:].T, start[draws[:, 0]] * chances[draws[:, 1:]].prod(axis=1)


def played_law(model, policy, n_periods):
    """Plays a policy that does not randomise along every path."""
    place, shocks, probabilities = paths(model, n_periods)
    returns, reward, is_live = np.zeros(place.size), None, np.ones(place.size, dtype=bool)
    policy.reset(place.size)
    for period, shock in enumerate(shocks):
        is_live &= (place != 0) | (not isinstance(model, WithGoal))
        seen = np.stack([np.full_like(place, period), place], axis=1) if model.horizon else place
        entry = place, policy.act(seen, Context(None, rewards=reward)), shock
        place, reward = model.parts[2][entry], model.parts[3][entry]
        returns += is_live * model.discount**period * reward
    return returns, probabilities


def best_by_recursion(model, tail, n_periods):
    """The best threshold is a return that can occur."""
    start, chances, successors, rewards, _ = (part.tolist() for part in model.parts)

    @cache
    def returns(period, place):
        if period == n_periods or (place == 0 and isinstance(model, WithGoal)):
            return {0}
        outcomes = zip(np.ravel(successors[place]), np.ravel(rewards[place]), strict=True)
        weight = model.discount**period
        return {weight * r + rest for to, r in outcomes for rest in returns(period + 1, to)}

    def shortfall(period, place, targets):
        if period == n_periods or (place == 0 and isinstance(model, WithGoal)):
            return np.maximum(targets, 0)
        by_action = [
            sum(
                chance * shortfall(period + 1, to, targets - model.discount**period * reward)
                for chance, to, reward in zip(chances, *outcomes, strict=True)
            )
            for outcomes in zip(successors[place], rewards[place], strict=True)
        ]
        return np.min(by_action, axis=0)

    places = range(model.n_states)
    targets = np.array(list(set().union(*(returns(0, place) for place in places))), dtype=float)
    return (targets - sum(start[p] * shortfall(0, p, targets) for p in places) / tail).max()


@pytest.mark.parametrize("seed", range(3))
def test_against_every_policy_that_remembers_its_history(seed):
    model = RandomModel(seed, n_states=2, n_actions=2, n_shocks=2, horizon=2, discount=1)
    start, (first, second), probabilities = paths(model, 2)
    successors, rewards = model.parts[2:4]
    laws = []
    for plan in map(np.array, itertools.product(range(2), repeat=6)):
        entry = start, plan[start], first
        laws.append(
            rewards[entry] + rewards[successors[entry], plan[2 + 2 * start + first], second]
        )
    for tail in (0.1, 0.5, 1):
        expected = max(cvar(returns, probabilities, tail) for returns in laws)
        assert econ_gym.oracle(model).best_cvar(tail).value == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [RandomModel, WithGoal])
@pytest.mark.parametrize(("discount", "spacing"), [(1, None), (0.87, 0.01), (0.87, 0.7)])
def test_the_optimum_and_its_policy_are_within_the_error_bound(kind, discount, spacing, seed):
    model = kind(seed, n_actions=2, horizon=4, discount=discount)
    best, expected = (
        econ_gym.oracle(model).best_cvar(0.3, spacing),
        best_by_recursion(model, 0.3, 4),
    )
    assert best.error_bound < (1e-11 if discount == 1 else 2 * spacing)
    assert abs(best.value - expected) <= best.error_bound
    earned = cvar(*played_law(model, best.policy, 4), 0.3)
    assert expected - best.error_bound <= earned <= expected + 1e-12


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [RandomModel, WithGoal])
def test_an_infinite_horizon(kind, seed):
    model = kind(seed, n_actions=2, n_shocks=2, discount=0.2)
    best, unseen = econ_gym.oracle(model).best_cvar(0.25, 0.001), 9 * 0.2**5 / 0.8
    assert abs(best.value - best_by_recursion(model, 0.25, 5)) <= best.error_bound + unseen < 0.01
    assert cvar(*played_law(model, best.policy, 12), 0.25) >= best.value - best.error_bound


@pytest.mark.parametrize("discount", [0, 0.9])
def test_the_whole_law_counts_at_a_tail_of_one(discount):
    oracle = econ_gym.oracle(RandomModel(discount=discount))
    assert oracle.best_cvar(1, 0.1).value == pytest.approx(oracle.start_value, abs=1e-9)
    assert oracle.return_law(spacing=0.1).mean == pytest.approx(oracle.start_value, abs=1e-9)


@pytest.mark.parametrize("discount", [1, 0.93])
def test_the_law_of_a_randomised_policy_against_every_path(discount):
    model = RandomModel(5, n_actions=2, horizon=3, discount=discount)
    table = np.random.default_rng(0).dirichlet([1, 1], (3, 4))
    start, chances, successors, rewards, _ = model.parts
    outcomes = [(place, 0.0, chance) for place, chance in enumerate(start)]
    for t in range(3):
        outcomes = [
            (
                successors[s, a, k],
                g + discount**t * rewards[s, a, k],
                p * table[t, s, a] * chances[k],
            )
            for s, g, p in outcomes
            for a, k in np.ndindex(2, 3)
        ]
    _, returns, probabilities = map(np.array, zip(*outcomes, strict=True))
    law = econ_gym.return_law(model, table, spacing=None if discount == 1 else 0.05)
    assert law.mean == pytest.approx(returns @ probabilities)
    for tail in (0.001, 0.2, 0.9):
        assert abs(law.cvar(tail) - cvar(returns, probabilities, tail)) <= law.error_bound(tail)
    if discount == 1:
        assert law.probabilities == pytest.approx(
            [probabilities[returns == g].sum() for g in law.returns]
        )


def test_simulation_agrees_with_the_lattice_and_states_its_noise():
    model, objective = RandomModel(1, horizon=5, discount=1), CVaR(0.2)
    exact = econ_gym.evaluate(model, "random", objective=objective)
    assert (exact.method, exact.score) == ("exact", pytest.approx(0))
    reports = [
        econ_gym.evaluate(model, "random", seed, "simulated", objective=objective, episodes=2000)
        for seed in range(40)
    ]
    errors = np.array([(report.value - exact.value) / report.stderr for report in reports])
    assert abs(errors.mean()) < 0.6
    assert 0.7 < errors.std() < 1.3


def test_the_best_policy_has_memory_and_scores_in_full():
    model = RandomModel(1, horizon=5, discount=1)
    policy = econ_gym.oracle(model).best_cvar().policy
    report = econ_gym.evaluate(model, policy, objective="cvar", episodes=1000)
    assert (report.method, report.regret, report.digits) == ("simulated", 0, 6)
    with pytest.raises(PolicyError, match="has memory"):
        econ_gym.evaluate(model, policy, method="exact", objective="cvar")
    with pytest.raises(ValueError, match="needs at least 400 episodes"):
        econ_gym.evaluate(model, policy, objective="cvar", episodes=100)


def test_a_sure_return():
    oracle = econ_gym.oracle(
        RandomModel(n_states=1, n_actions=1, n_shocks=1, horizon=3, discount=1)
    )
    assert oracle.best_cvar().value == pytest.approx(oracle.start_value)
    assert oracle.return_law().returns == pytest.approx([oracle.start_value])


def test_refusals():
    with pytest.raises(OracleError, match="normal noise"):
        econ_gym.oracle(WithNoise).best_cvar()
    with pytest.raises(OracleError, match="periods; the limit is 5,000"):
        econ_gym.oracle(RandomModel(discount=0.9999)).best_cvar()
    with pytest.raises(OracleError, match="The spacing must be above"):
        econ_gym.oracle(RandomModel).best_cvar(spacing=1e-9)
    with pytest.raises(TypeError, match=r"econ_gym\.return_law"):
        econ_gym.oracle(RandomModel).return_law("random")
    with pytest.raises(ValueError, match=r"tail must be in \(0, 1\]"):
        econ_gym.oracle(RandomModel).return_law(spacing=1).cvar(95)
