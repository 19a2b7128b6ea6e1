"""Nash-Q and Minimax-Q: OpenSpiel's joint-action learner, with a solver of stage games for each.

OpenSpiel's own Nash solver tries every pair of supports at every step, and ten actions a side have
184,755 of them.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import nashpy
import numpy as np
from open_spiel.python.algorithms.tabular_multiagent_qlearner import MultiagentQLearner
from open_spiel.python.rl_environment import TimeStep
from scipy.optimize import linprog

import econ_gym
from econ_baselines.games.independent import STEP_SIZE, exploration
from econ_baselines.games.self_play import SelfPlay
from econ_baselines.games.tables import Profile
from econ_gym import GameTask, NotApplicableError

#: A mix for each of the two players.
Mixes = tuple[np.ndarray, np.ndarray]

_REMEMBERED = 8


@econ_gym.agent(tracks="games", told="the rival's actions and rewards")
def nash_q(task: GameTask) -> Profile:
    """Values a state by an equilibrium of its Q-values (Hu and Wellman, 2003)."""
    return _train(task, _JointPlay, nash_mixes)


@econ_gym.agent(tracks="games", told="the rival's actions")
def minimax_q(task: GameTask) -> Profile:
    """Values a state by what it can guarantee (Littman, 1994).

    That is an equilibrium only in a zero-sum game.
    """
    return _train(task, _HostilePlay, minimax_mixes)


def nash_mixes(payoffs: np.ndarray) -> Mixes:
    """The pure equilibrium with the highest total payoff, or else a mixed one.

    `payoffs` is indexed by player, the first player's action and the second's.
    """
    if (pure := _best_pure(payoffs)) is not None:
        return pure
    first, second = payoffs
    tolerance = 1e-9 * np.abs(payoffs).max()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for row, column in _candidates(payoffs):
            # On a degenerate game, pivoting can end at something that is no equilibrium.
            if (row.size, column.size) == first.shape and min(row.min(), column.min()) > -1e-9:
                best = (first @ column).max() + (row @ second).max()
                if best - row @ (first + second) @ column <= tolerance:
                    return _mix(row), _mix(column)
    raise RuntimeError("No equilibrium of a stage game was found.")


def minimax_mixes(payoffs: np.ndarray) -> Mixes:
    """The equilibrium of a zero-sum game, from one linear programme and its dual."""
    if (pure := _best_pure(payoffs)) is not None:
        return pure
    positive = 1 + (payoffs[0] - payoffs[0].min()) / np.ptp(payoffs[0])
    n_rows, n_columns = positive.shape
    solved = linprog(np.ones(n_rows), -positive.T, -np.ones(n_columns))
    return _mix(solved.x), _mix(-solved.ineqlin.marginals)


class _JointPlay(SelfPlay):
    def respond(self, learner: Any, step: TimeStep, last_actions: list[int]) -> Any:
        return learner.step(step, last_actions)

    def probabilities(self, learner: Any, step: TimeStep) -> Any:
        return learner.step(step, [], is_evaluation=True).probs


class _HostilePlay(_JointPlay):
    """Each learner takes its own loss for the rival's gain."""

    def respond(self, learner: Any, step: TimeStep, last_actions: list[int]) -> Any:
        seat = step.current_player()
        step.rewards[1 - seat] = -step.rewards[seat]
        return super().respond(learner, step, last_actions)


def _train(task: GameTask, kind: type[SelfPlay], solve: Callable[[np.ndarray], Mixes]) -> Profile:
    if task.is_sequential or len(task.agents) != 2:
        raise NotApplicableError("This learner needs two agents who move at once.")
    play, solved = kind(task), {}

    def solver(payoffs: np.ndarray) -> tuple[Mixes, np.ndarray]:
        # Both learners ask about the same Q-values, and more than once.
        if (key := payoffs.tobytes()) not in solved:
            if len(solved) == _REMEMBERED:
                solved.clear()
            row, column = solve(payoffs)
            solved[key] = (row, column), row @ payoffs @ column
        return solved[key]

    settings = 2, play.n_actions, solver, STEP_SIZE
    return play.train(
        [MultiagentQLearner(seat, *settings, exploration(task), play.discount) for seat in (0, 1)]
    )


def _best_pure(payoffs: np.ndarray) -> Mixes | None:
    first, second = payoffs
    is_stable = (first == first.max(axis=0)) & (second == second.max(axis=1, keepdims=True))
    if not is_stable.any():
        return None
    row, column = divmod(np.where(is_stable, first + second, -np.inf).argmax(), first.shape[1])
    return np.eye(first.shape[0])[row], np.eye(first.shape[1])[column]


def _candidates(payoffs: np.ndarray) -> Iterator[Mixes]:
    # Noise far below the tolerance breaks the ties on which pivoting could circle for ever.
    noise = 1e-10 * np.random.default_rng(0).random(payoffs.shape)
    game = nashpy.Game(*(2 + payoffs / np.abs(payoffs).max() + noise))
    yield from game.lemke_howson_enumeration()
    yield from game.support_enumeration()


def _mix(weights: np.ndarray) -> np.ndarray:
    weights = np.maximum(weights, 0)
    return weights / weights.sum()
