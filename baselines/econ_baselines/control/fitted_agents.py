"""The fitted methods as agents: play, refit on all that was seen, and play again."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse

import econ_gym
from econ_baselines.control.experience import Experience, as_rows, best_feasible, listed_actions
from econ_baselines.control.fitted import Grid, averager, fitted_q_iteration, fitted_value_iteration
from econ_gym import Context, ControlTask, Model, NotApplicableError, Policy
from econ_gym.core import Array

MAX_COORDINATES = 4
#: Each round's epsilon.
_EXPLORATION = (1.0, 0.5, 0.2)


class GridPolicy(Policy):
    """Greedy for action values that are interpolated between knots."""

    in_natural_units = True

    def __init__(self, grid: Grid, q_values: Array, actions: Array) -> None:
        self._grid, self._q_values, self._actions = grid, q_values, actions

    def scores(self, states: Array) -> Array:
        return self._grid(states) @ self._q_values

    def act(self, observations: Array, context: Context) -> Array:
        scores = self.scores(as_rows(observations))
        if self._actions.ndim == 1:
            return best_feasible(scores, context.masks)
        # A Box action is the top of the parabola through the best on the grid and its neighbours.
        best = scores.argmax(axis=1)
        middle = best.clip(1, len(self._actions) - 2)
        left, top, right = np.take_along_axis(scores, middle[:, None] + [-1, 0, 1], axis=1).T
        bend = 2 * top - left - right
        peak = middle + (right - left) / (2 * np.where(bend > 0, bend, 1))
        place = np.where(bend > 0, peak, best)
        return np.interp(place, np.arange(len(self._actions)), self._actions[:, 0])[:, None]


@econ_gym.agent(tracks="control")
def fitted_q(task: ControlTask, *, n_knots: int = 600) -> Policy:
    """Fitted Q-iteration (Ernst, Geurts and Wehenkel, 2005), with an averager for each action."""
    actions = listed_actions(task.action_space)

    def refit(memory: Experience) -> GridPolicy:
        n, rewards = memory.size, memory.rewards[: memory.size]
        grid = Grid(memory.states[:n], n_knots)
        own = grid(memory.states[:n])
        columns = own.indices * len(actions) + memory.actions[:n].repeat(np.diff(own.indptr))
        features = sparse.csr_array((own.data, columns, own.indptr), (n, grid.size * len(actions)))
        # Where states repeat, each is valued once.
        keys = np.ascontiguousarray(memory.next_states[:n]).view(f"V{memory.states[0].nbytes}")
        _, first, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        following = grid(memory.next_states[first]).astype(np.float32)
        barred = np.where(memory.next_masks[first], 0, -np.inf).astype(np.float32)

        def next_values(weights: Array) -> Array:
            q_values = following @ weights.reshape(grid.size, -1).astype(np.float32)
            q_values += barred
            best = q_values[np.arange(len(first)), q_values.argmax(axis=1)]
            return np.where(memory.goes_on[:n], best[numbers], 0)

        fitted = fitted_q_iteration(
            averager(features), rewards, next_values, task.discount, max_iterations=_depth(task, 2)
        )
        return GridPolicy(grid, fitted.weights.reshape(grid.size, -1), actions)

    return _in_rounds(task, actions, refit)


@econ_gym.agent(tracks="control", reads_model=True)
def fitted_value(task: ControlTask, *, n_knots: int = 400, n_shocks: int = 32) -> Policy:
    """Fitted value iteration (Gordon, 1995; Munos and Szepesvari, 2008).

    Its steps only show where the knots belong. From each it simulates every action with the model.
    """
    if not task.model.dynamics.shows_state:
        raise NotApplicableError("It needs the observation to be the model's whole state.")
    actions = listed_actions(task.action_space)

    def refit(memory: Experience) -> GridPolicy:
        grid = Grid(memory.states[: memory.size], n_knots)
        rewards, following = _look_ahead(task.model, grid, actions, n_shocks, memory.rng)
        # The features at the knots are the identity, so the targets are their own fit.
        fitted = fitted_value_iteration(
            np.copy, rewards, following, task.discount, max_iterations=_depth(task, 4)
        )
        later = (following @ fitted.weights).reshape(rewards.shape)
        return GridPolicy(grid, rewards + task.discount * later, actions)

    return _in_rounds(task, actions, refit)


def _in_rounds(task: ControlTask, actions: Array, refit: Callable[[Experience], Any]) -> Policy:
    space = task.observation_space
    if not isinstance(space, spaces.Discrete) and math.prod(space.shape or ()) > MAX_COORDINATES:
        raise NotApplicableError(f"A grid holds at most {MAX_COORDINATES} coordinates.")
    memory, scores = Experience(task, actions), None
    for number, epsilon in enumerate(_EXPLORATION):
        for _ in range(math.ceil(memory.rounds_left / (len(_EXPLORATION) - number))):
            memory.play(scores, epsilon)
        policy = refit(memory)
        scores = policy.scores
        if memory.rounds_left:
            task.checkpoint(policy)
    return policy


def _look_ahead(
    model: Model, grid: Grid, actions: Array, n_shocks: int, rng: np.random.Generator
) -> tuple[Array, Any]:
    """Mean rewards and next features for each knot and action. All meet the same shocks."""
    dynamics, n_pairs = model.dynamics, grid.size * len(actions)
    layout, knots = dynamics.state, grid.knots()
    knots = knots.astype(layout.dtype).reshape(-1, *layout.shape)
    state = layout.columns(knots.repeat(len(actions), axis=0))
    action = dynamics.action.columns(np.concatenate([actions] * grid.size))
    shocks = dynamics.shocks(rng, n_shocks)
    rewards, following = np.zeros(n_pairs), sparse.csr_array((n_pairs, grid.size))
    for i in range(n_shocks):
        shock = tuple(draws[..., [i]].repeat(n_pairs, axis=-1) for draws in shocks)
        next_state, reward = dynamics.step(state, action, shock)
        rewards += reward
        following += grid(as_rows(layout.points(next_state))) * ~dynamics.ended(next_state)[:, None]
    return rewards.reshape(grid.size, -1) / n_shocks, following / n_shocks


def _depth(task: ControlTask, n_horizons: float) -> int:
    """Iterations enough to see to the end, or for some multiples of the discount's horizon."""
    # Interpolation blurs the period, so some weight takes longer than the horizon to reach the end.
    return 2 * task.horizon if task.horizon else math.ceil(n_horizons / (1 - task.discount))
