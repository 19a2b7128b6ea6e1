"""Fictitious play and mirror descent on the continuum of a mean-field game.

OpenSpiel has both, but its mean-field games have one distribution for each period, so no common
shock, and its solvers make a Python object for every state, action and outcome: about half a
million in each period of a savings economy. These are the same updates on arrays.

A step of the budget is one period of the whole distribution under one shock.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

import econ_gym
from econ_baselines.common.checks import need
from econ_gym.core import Array, require_positive

#: An infinite horizon is planned until the discount has fallen this far.
_TAIL_WEIGHT = 0.02
_CHECKPOINTS = 4


@econ_gym.agent(tracks="games", reads_model=True)
def fictitious_play(task: Any) -> Array:
    """Fictitious play among a continuum (Perrin et al., 2020). Needs a finite mean-field game.

    In round k, a share 1 / (k + 1) of the population switches to the best response, and the policy
    is what the whole mixture does in each state.
    """
    continuum, n_periods = continuum_of(task)
    tables = np.full((n_periods, *continuum.shape), 1 / continuum.n_actions)
    best = np.empty_like(tables)
    for number, is_checkpoint in rounds(task, 2 * n_periods * continuum.n_shocks):
        path = continuum.play(lambda period, _: tables[period], n_periods)
        for period, q_values in continuum.backward(path.aggregates):
            best[period] = continuum.best_actions(q_values)[..., None] == range(continuum.n_actions)
        response = continuum.play(lambda period, _: best[period], n_periods, path.aggregates)
        old, new = number * path.distributions[:-1], response.distributions[:-1]
        share = np.divide(new, old + new, out=np.ones_like(new), where=old + new > 0)[..., None]
        tables[:] = (1 - share) * tables + share * best
        if is_checkpoint:
            task.checkpoint(_as_answer(continuum, tables))
    return _as_answer(continuum, tables)


@econ_gym.agent(tracks="games", reads_model=True, search={"step_size": (10.0, 1e5)})
def mirror_descent(task: Any, step_size: float = 1000.0) -> Array:
    """Online mirror descent (Perolat et al., 2022). Needs a finite mean-field game.

    It plays the softmax of the sum of all past policies' action values. Steps are in units of how
    much these differ under uniform play.
    """
    require_positive("step_size", step_size)
    continuum, n_periods = continuum_of(task)
    scores = np.zeros((n_periods, *continuum.shape))
    tables, scale = softmax(scores, axis=-1), 0.0
    for _, is_checkpoint in rounds(task, n_periods * continuum.n_shocks):
        path = continuum.play(lambda period, _: tables[period], n_periods)
        for period, q_values in continuum.backward(path.aggregates, tables):
            scores[period] += q_values
        scale = scale or float(np.ptp(scores, axis=-1).mean()) or 1.0
        tables[:] = softmax(step_size / scale * scores, axis=-1)
        if is_checkpoint:
            task.checkpoint(_as_answer(continuum, tables))
    return _as_answer(continuum, tables)


def continuum_of(task: Any, tabular: bool = True) -> tuple[Any, int]:
    """The game among infinitely many agents, and how many of its periods to plan."""
    need(task.has_continuum, "a mean-field game with finitely many states")
    can_list = task.model.continuum.is_exact
    need(can_list or not tabular, "discrete actions, and a common shock whose paths can be listed")
    n_periods = task.horizon or int(np.ceil(np.log(_TAIL_WEIGHT) / np.log(task.discount)))
    return task.model.continuum, n_periods


def rounds(task: Any, cost: int) -> Iterator[tuple[int, bool]]:
    """The rounds that the budget pays for, from 1, and whether to record each in the curve."""
    n_rounds = task.steps_left // cost
    recorded = {n_rounds // 2**halvings for halvings in range(1, _CHECKPOINTS + 1)}
    for number in range(1, n_rounds + 1):
        task.spend(cost)
        yield number, number in recorded


def _as_answer(continuum: Any, tables: Array) -> Array:
    """The tables as `evaluate` takes them: by shock if there is one, period and own state."""
    shape = (continuum.n_shocks, len(tables), *continuum.state_shape, continuum.n_actions)
    table = tables.swapaxes(0, 1).reshape(shape)
    return table if continuum.n_shocks > 1 else table[0]
