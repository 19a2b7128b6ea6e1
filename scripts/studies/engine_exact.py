"""The two-state engine: exact calculations."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from scipy import special, stats

import econ_gym
from econ_gym.core import Array
from studies import study
from studies.comparison import Comparison

ENGINE = "EngineReplacement-v0"
ORACLE = econ_gym.oracle(ENGINE)
MDP, DISCOUNT = ORACLE.tables.mdp, ORACLE.model.discount
LOW, HIGH = KEEP, REPLACE = STATES = np.arange(2)
BEST_RULE, BEST_VALUES, BEST_Q = (
    ORACLE.action(STATES),
    ORACLE.value(STATES),
    ORACLE.q_values(STATES),
)
#: By state, action and next state.
MOVES = MDP.transitions.toarray().reshape(2, 2, 2)


def replacing(chances: Array | Sequence[float]) -> Array:
    """The policy that replaces with these chances, by state."""
    return np.column_stack([1 - np.asarray(chances), chances])


def occupancy(policy: Array) -> Array:
    """Expected discounted visits to each state and action, from a new engine."""
    visits = [MDP.discounted_sum(flow, policy)[LOW] for flow in np.eye(2)]
    return np.array(visits)[:, None] * policy


def concentrability() -> float:
    """The largest ratio of the best rule's occupancy to that of one that keeps a tenth."""
    return (occupancy(replacing(BEST_RULE)) / occupancy(replacing([0.9, 0.9]))).max()


@study
def engine_solution() -> Iterator[Comparison]:
    """The model, after Rust (1987)."""
    yield Comparison("V(low)", "5.3448", BEST_VALUES[LOW])
    yield Comparison("V(high)", "4.3103", BEST_VALUES[HIGH])
    yield Comparison("action gap at high mileage", "0.2310", np.ptp(BEST_Q[HIGH]))


@study
def engine_chains() -> Iterator[Comparison]:
    """The appendix's long-run share of good engines."""
    for name, published, chances in (("best", "0.6667", [0, 1]), ("logging", "0.9474", [0.9, 0.9])):
        chain = MDP.chain(replacing(chances))[1].toarray()
        share = chain[HIGH, LOW] / (chain[HIGH, LOW] + chain[LOW, HIGH])
        yield Comparison(f"under the {name} rule", published, share)


@study
def engine_polytope() -> Iterator[Comparison]:
    """The set of all policies' values (Dadashi et al., 2019)."""
    yield Comparison("V(low), always keeping", "3.4545", MDP.policy_values(0 * STATES)[LOW])
    # Changing the choice at high mileage moves the values along a line, and these sweep the set.
    chances = np.linspace(0, 1, 201)
    ends = np.array([[MDP.policy_values(replacing([p, q])) for p in chances] for q in (0, 1)])
    (x, y), (u, v) = (ends[1, 1:] - ends[0, :-1]).T, (ends[0, 1:] - ends[1, :-1]).T
    yield Comparison("area", "28.00", np.abs(x * v - y * u).sum() / 2)


@study
def engine_policy_square() -> Iterator[Comparison]:
    """Plain and natural policy gradients (Kakade, 2001), from the uniform policy."""
    uniform = replacing([0.5, 0.5])
    gradient = occupancy(uniform).sum(axis=1) * uniform.prod(axis=1) * _gaps(uniform)
    yield Comparison("gradient at low mileage", "-2.2492", gradient[LOW])
    yield Comparison("natural gradient there", "-1.2677", _gaps(uniform)[LOW])
    logits = np.zeros(2)
    for steps in count():
        policy = replacing(special.expit(logits))
        if econ_gym.evaluate(ENGINE, policy).regret < 1e-3:
            yield Comparison("natural steps to a regret of 0.001", "58", steps)
            return
        logits += 0.5 * _gaps(policy)


@study
def engine_lookahead() -> Iterator[Comparison]:
    """One greedy step from the uniform policy's values (Singh and Yee, 1994)."""
    values = MDP.policy_values(replacing([0.5, 0.5]))
    loss = BEST_VALUES - MDP.policy_values(MDP.improve(values)[1])
    yield Comparison("loss", "2.3103", loss.max())
    bound = 2 * DISCOUNT / (1 - DISCOUNT) * np.abs(values - BEST_VALUES).max()
    yield Comparison("its bound", "72.1101", bound)


@study
def engine_bellman_error() -> Iterator[Comparison]:
    """No Bellman error on the data, with one unseen value 10 too high (Fujimoto et al., 2022)."""
    errors = np.full(2, 10.0)
    errors[LOW] = DISCOUNT * MOVES[LOW, KEEP, HIGH] * 10 / (1 - DISCOUNT * MOVES[LOW, KEEP, LOW])
    q_errors = MDP.q_values(BEST_VALUES + errors) - BEST_Q
    yield Comparison("error of Q(low, keep)", "8.1818", q_errors[LOW, KEEP])
    yield Comparison("error of Q(high, keep)", "9.0000", q_errors[HIGH, KEEP])
    gap, spread = np.ptp(BEST_Q[HIGH]), 0.5 * np.sqrt(2)
    bias = spread * stats.norm.pdf(gap / spread) - gap * stats.norm.sf(gap / spread)
    yield Comparison("bias of a maximum with noise 0.5", "0.181502", bias)


@study
def engine_coverage() -> Iterator[Comparison]:
    """Fitted Q-iteration (Ernst et al., 2005) when no worn engine is ever replaced in the log."""
    yield Comparison("concentrability", "7.3180", concentrability())
    q_values = np.zeros((2, 2))
    for _ in range(500):
        q_values = MDP.q_values(q_values.max(axis=1))
        q_values[HIGH, REPLACE] = 0
    ridge = "the survey's regression has a ridge penalty, and ours has none"
    yield Comparison("Q(low, keep)", "3.454", q_values[LOW, KEEP], because=ridge)
    yield Comparison("Q(high, keep)", "1.999", q_values[HIGH, KEEP], because=ridge)


@study
def engine_preferences() -> Iterator[Comparison]:
    """What the inversion of DPO (Rafailov et al., 2023) leaves open about rewards."""
    reference, kl_weight = replacing([0.4, 0.6]), 0.5
    tilted = special.softmax(np.log(reference) + MDP.rewards / kl_weight, axis=1)
    shifts = kl_weight * np.log(tilted / reference) - MDP.rewards
    yield Comparison("chance of keeping when low", "0.9679", tilted[LOW, KEEP])
    yield Comparison("shift of both rewards when low", "-0.7609", shifts[LOW])
    yield Comparison("and when high", "0.1008", shifts[HIGH])


@study
def engine_budget() -> Iterator[Comparison]:
    """A budget of replacements in a fifth of periods, and a doubted chance of wear."""
    best = ORACLE.constrained(budget=0.2 / (1 - DISCOUNT), cost=[0, 1])
    yield Comparison("value", "4.6727", best.value)
    yield Comparison("chance of replacing when high", "0.4074", best.probabilities[HIGH, REPLACE])
    yield Comparison("shadow price", "6.0909", best.shadow_price / (1 - DISCOUNT))
    worst = ORACLE.robust(theta=0.5).worst_transitions.toarray()[0, HIGH]
    once = special.softmax(np.log(MOVES[LOW, KEEP]) - DISCOUNT * BEST_VALUES / 0.5)[HIGH]
    reason = f"the survey tilts once by the nominal values, which gives {once:.4f}, and we solve \
        for the robust ones"
    yield Comparison("worst chance of wear, theta 0.5", "0.8655", worst, because=reason)


def _gaps(policy: Array) -> Array:
    """What replacing adds to keeping, by state."""
    return np.diff(MDP.q_values(MDP.policy_values(policy))).ravel()
