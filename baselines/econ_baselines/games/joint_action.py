"""Nash-Q and Minimax-Q: OpenSpiel's joint-action learner, with a solver of stage games for each.

OpenSpiel's own Nash solver tries every pair of supports at every step, and ten actions a side have
184,755 of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from open_spiel.python.algorithms.tabular_multiagent_qlearner import MultiagentQLearner
from open_spiel.python.rl_environment import TimeStep
from scipy.optimize import linprog, milp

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
    return _best_pure(payoffs) or _fully_mixed(payoffs) or _by_integer_programme(payoffs)


def minimax_mixes(payoffs: np.ndarray) -> Mixes:
    """An equilibrium of a zero-sum game."""
    return _best_pure(payoffs) or _fully_mixed(payoffs) or _by_linear_programme(payoffs)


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
    play = kind(task)
    solved: dict[bytes, tuple[Mixes, np.ndarray]] = {}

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


def _fully_mixed(payoffs: np.ndarray) -> Mixes | None:
    """The mixes that leave each player indifferent between all its actions, if there are any."""
    first, second = 1 + _scaled(payoffs)
    try:
        row, column = (np.linalg.solve(own, np.ones(len(own))) for own in (second.T, first))
    except np.linalg.LinAlgError:
        return None
    return (_mix(row), _mix(column)) if min(row.min(), column.min()) >= 0 else None


def _by_linear_programme(payoffs: np.ndarray) -> Mixes:
    """The second player's mix is the dual of the first's."""
    first, _ = 1 + _scaled(payoffs)
    solved = linprog(np.ones(len(first)), -first.T, -np.ones(len(first.T)))
    return _mix(solved.x), _mix(-solved.ineqlin.marginals)


def _by_integer_programme(payoffs: np.ndarray) -> Mixes:
    """Sandholm, Gilpin and Conitzer (2005). Unlike pivoting, it is safe from ties."""
    first, second = _scaled(payoffs)
    n_rows, n = len(first), sum(first.shape)
    # The unknowns: each action's probability, whether it is unused, and each player's value.
    owner = np.eye(2).repeat(first.shape, axis=0)
    earns, eye = np.zeros((n, n)), np.eye(n)
    earns[:n_rows, n_rows:], earns[n_rows:, :n_rows] = first, second.T
    constraints = [
        (np.hstack([owner.T, np.zeros((2, n + 2))]), 1, 1),
        # No action earns more than the value, and one that is used earns no less.
        (np.hstack([-earns, 0 * eye, owner]), 0, np.inf),
        (np.hstack([-earns, -eye, owner]), -np.inf, 0),
        (np.hstack([eye, eye, 0 * owner]), 0, 1),
    ]
    is_whole = np.repeat([0, 1, 0], [n, n, 2])
    found = milp(np.zeros(2 * n + 2), integrality=is_whole, bounds=(0, 1), constraints=constraints)
    return _mix(found.x[:n_rows]), _mix(found.x[n_rows:n])


def _scaled(payoffs: np.ndarray) -> np.ndarray:
    return (payoffs - payoffs.min()) / np.ptp(payoffs)


def _mix(weights: np.ndarray) -> np.ndarray:
    weights = np.maximum(weights, 0)
    return weights / weights.sum()
