"""Values by simulation."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from econ_gym.core import Array, Oracle, OracleError, Policy
from econ_gym.envs.lookup import model_of
from econ_gym.scoring.policies import OraclePolicy, as_policy
from econ_gym.scoring.rollouts import Steps, episodes_within, rollouts

DEFAULT_STEPS = 2**19


def simulate(
    env: Any,
    policy: Any,
    *,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    **keywords: Any,
) -> Array:
    """Each episode's discounted return. It needs no oracle, and takes what `evaluate` takes.

    On one seed all policies meet the same starts and shocks, so differences are paired.
    """
    model = model_of(env, **keywords)
    check_sample(episodes, seed)
    episodes = episodes or episodes_within(model, DEFAULT_STEPS)
    steps = rollouts(model, as_policy(policy, model, env, deterministic), episodes, seed)
    return discounted_sums(steps, episodes, lambda block: block.reward)


def simulated_regrets(
    oracle: Oracle, policy: Policy, episodes: int, seed: int, copies: int = 1
) -> Array:
    """An unbiased estimate of the regret from each episode.

    The regret is the expected discounted sum of the losses V*(s) - Q*(s, a). Unlike returns these
    hold no luck, so their noise shrinks with the regret itself.
    """
    model, n = oracle.model, episodes * copies
    steps = rollouts(model, policy, episodes, seed, copies)
    if oracle.q_holds_everywhere:
        return discounted_sums(steps, n, lambda block: oracle.batch_loss(block.seen, block.action))
    optimal_steps = rollouts(model, OraclePolicy(oracle), episodes, seed, copies)
    optimal, own = (discounted_sums(s, n, lambda b: b.reward) for s in (optimal_steps, steps))
    return optimal - own


def discounted_sums(steps: Iterator[Steps], n: int, flow: Callable[[Steps], Array]) -> Array:
    """The discounted sum of `flow` over each of `n` episodes."""
    totals = np.zeros(n)
    # An unstable policy may overflow, and is then worth minus infinity.
    with np.errstate(over="ignore"):
        for block in steps:
            totals += np.bincount(block.episode, block.weight * flow(block), n)
    if np.isnan(totals).any():
        raise OracleError("The simulation gave NaN: the policy drives the state out of range.")
    return totals


def mean_and_stderr(sample: Array) -> tuple[float, float]:
    """The mean of independent draws, and its standard error."""
    if not np.isfinite(sample).all():
        return float(sample.sum()), math.inf
    scale = float(np.abs(sample).max()) or 1.0
    return float(sample.mean()), scale * float((sample / scale).std(ddof=1)) / sample.size**0.5


def check_sample(episodes: Any, seed: Any) -> None:
    """Refuse a number of episodes or a seed that makes no sense."""
    if episodes is not None and not (isinstance(episodes, numbers.Integral) and int(episodes) >= 2):
        raise ValueError(f"episodes must be a whole number, at least 2; got {episodes!r}.")
    if not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
        raise ValueError(f"seed must be a whole number, at least 0; got {seed!r}.")
