"""Learners that treat every arm as a world of its own."""

import math

import numpy as np

import econ_gym
from econ_baselines.online.arms import Arms, best_of
from econ_gym import OnlineTask

_EPSILON = 0.1
_LEARNING_SHARE = 0.05


@econ_gym.agent(tracks="online")
def epsilon_greedy(task: OnlineTask) -> int:
    """Each arm once, and then the best so far, but a random one in a tenth of the rounds."""
    arms, rng = Arms(task), np.random.default_rng(task.seed)
    _try_each(task, arms, rng)
    while task.steps_left:
        explores = rng.random() < _EPSILON
        arms.pull(int(rng.integers(arms.n) if explores else arms.means.argmax()))
    return best_of(arms.means, rng)


@econ_gym.agent(tracks="online")
def learn_then_earn(task: OnlineTask) -> int:
    """Uniform play for a twentieth of the rounds, and then the best arm of those for good."""
    arms, rng = Arms(task), np.random.default_rng(task.seed)
    while task.steps_used < _LEARNING_SHARE * task.budget:
        arms.pull(int(rng.integers(arms.n)))
    best = best_of(arms.means, rng)
    while task.steps_left:
        arms.pull(best)
    return best


@econ_gym.agent(tracks="online")
def ucb1(task: OnlineTask) -> int:
    """The highest mean plus sqrt(2 ln t / n), counting trials (Auer et al., 2002)."""
    arms, rng = Arms(task), np.random.default_rng(task.seed)
    order = _try_each(task, arms, rng)
    while task.steps_left:
        doubt = 2 * math.log(task.steps_used * arms.batch_size + 1) / arms.batch_size
        bounds = arms.means + np.sqrt(doubt / arms.pulls)
        # Ties go to the first in a random order, so that no arm's number favours it.
        arms.pull(order.item(bounds[order].argmax()))
    return best_of(arms.means, rng)


@econ_gym.agent(tracks="online", told="that a trial pays its price or nothing")
def thompson(task: OnlineTask) -> int:
    """Thompson (1933): the best arm under one draw of the success rates, from uniform priors."""
    arms, rng = Arms(task), np.random.default_rng(task.seed)
    wins, losses = np.ones((2, arms.n))
    draws = np.empty((0, arms.n))
    while task.steps_left:
        # An arm's posterior stands until it is pulled, so draws are made for many rounds at once,
        # and those of the pulled arm alone are made again.
        if not len(draws):
            draws = arms.prizes * rng.beta(wins, losses, (16, arms.n))
        arm, draws = int(draws[0].argmax()), draws[1:]
        successes = arms.pull(arm)
        wins[arm] += successes
        losses[arm] += arms.batch_size - successes
        draws[:, arm] = arms.prizes[arm] * rng.beta(wins.item(arm), losses.item(arm), len(draws))
    return best_of(arms.prizes * wins / (wins + losses), rng)


def _try_each(task: OnlineTask, arms: Arms, rng: np.random.Generator) -> np.ndarray:
    order = rng.permutation(arms.n)
    for arm in order[: task.steps_left].tolist():
        arms.pull(arm)
    return order
