"""The two-state engine: samples."""

from collections.abc import Iterator

import numpy as np

import econ_gym
from econ_baselines.logged import evaluation
from econ_gym.logs import Estimate
from studies import study
from studies.comparison import Comparison
from studies.engine_exact import (
    BEST_Q,
    BEST_RULE,
    BEST_VALUES,
    DISCOUNT,
    ENGINE,
    HIGH,
    KEEP,
    LOW,
    MDP,
    MOVES,
    STATES,
    concentrability,
    replacing,
)
from studies.runs import scores


@study
def engine_sampling() -> Iterator[Comparison]:
    """A backup, and Q-learning on one draw for every pair in each of 40,000 sweeps (Watkins, 1989)."""
    exact = np.zeros((2, 2))
    for _ in range(6):
        exact = MDP.q_values(exact.max(axis=1))
    yield Comparison("sixth backup of Q(low, keep)", "2.8268", exact[LOW, KEEP])
    rng, learned = np.random.default_rng(0), np.zeros((10, 2, 2))
    for sweep in range(1, 40_001):
        low, high = learned.max(axis=2).T[..., None, None]
        later = np.where(rng.random(learned.shape) < MOVES[..., HIGH], high, low)
        learned += sweep**-0.6 * (MDP.rewards + DISCOUNT * later - learned)
    errors = np.abs(learned - BEST_Q).max(axis=(1, 2))
    yield Comparison("largest error of Q", "0.0312 ± 0.0027", errors)
    yield Comparison("concentrability", "7.3180", concentrability())


@study
def engine_costs() -> Iterator[Comparison]:
    """The replacement cost of 0.5, estimated from 9,000 choices with taste shocks."""
    for name, agent, published in (
        ("NFXP", "nfxp", "0.4943 ± 0.0060"),
        ("CCP", "hotz-miller", "0.4934 ± 0.0059"),
        ("TD-CCP", "td-ccp", "0.4908 ± 0.0062"),
    ):
        errors = scores(agent, "logged", "engine-costs", seeds=20)["deviation:replacement_cost"]
        yield Comparison(name, published, 0.5 + errors)


@study
def engine_hidden_grade() -> Iterator[Comparison]:
    """Bias in V(low) when the manager sees a grade that moves wear, on 2,000 paths."""
    for name, agent, published in (
        ("ignoring the grade", "naive-transitions", "-0.5998 ± 0.0044"),
        ("back-door adjustment", "back-door", "0.0112 ± 0.0063"),
    ):
        yield Comparison(
            name, published, scores(agent, "logged", "engine-confounded")["deviation:value"]
        )


@study
def engine_weights() -> Iterator[Comparison]:
    """Importance weights under a coin-flipping logger (Precup et al., 2000). The survey's table of
    twelve paths is one draw, so we compare what does not depend on the draw.
    """
    rewards, chain = MDP.chain(BEST_RULE)
    value = np.zeros(2)
    for _ in range(4):
        value = rewards + DISCOUNT * chain @ value
    yield Comparison("exact value of four periods", "2.0502", value[LOW])
    log = econ_gym.collect(ENGINE, "random", 100_000, max_episode_steps=4)
    frame = log.transitions.assign(terminated=log.transitions["truncated"], truncated=False)
    known = {"states": log.state_columns, "discount": DISCOUNT}
    estimate = evaluation.per_decision_importance_sampling(
        frame, lambda states: replacing(BEST_RULE[states[:, 0].astype(int)]), **known
    )
    yield Comparison("per-decision estimate of it, 100,000 paths", "2.0502", estimate)
    ratios = (frame["action"] == BEST_RULE[frame["mileage"]]) / frame["propensity"]
    weights = ratios[frame["period"] < 2].groupby(frame["episode"]).prod()
    yield Comparison(
        "variance of two periods' weight", "3.00", Estimate.mean_of((weights - 1) ** 2)
    )


@study
def engine_transitions() -> Iterator[Comparison]:
    """The largest error of the values in a model whose chance of wear is estimated, 200 times."""
    rng = np.random.default_rng(0)
    for n_draws, published in ((25, "0.5015 ± 0.0257"), (5000, "0.0362 ± 0.0021")):
        shares = rng.binomial(n_draws, MOVES[LOW, KEEP, HIGH], 200) / n_draws
        values = [econ_gym.oracle(ENGINE, wear_probability=p).value(STATES) for p in shares]
        yield Comparison(f"{n_draws:,} draws", published, np.abs(values - BEST_VALUES).max(axis=1))
