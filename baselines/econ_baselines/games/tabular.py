"""OpenSpiel's tabular learners: those who see only their own play, and those who see the rival's.

Nash-Q and Minimax-Q get our solvers of stage games. OpenSpiel's own tries every pair of supports at
every step, and ten actions a side have 184,755 of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from open_spiel.python.algorithms.tabular_multiagent_qlearner import MultiagentQLearner
from open_spiel.python.algorithms.tabular_qlearner import QLearner
from open_spiel.python.algorithms.wolf_phc import WoLFPHC, WoLFSchedule
from open_spiel.python.rl_environment import TimeStep
from open_spiel.python.rl_tools import ConstantSchedule, LinearSchedule
from scipy.optimize import linprog, milp

import econ_gym
from econ_baselines.common.checks import need, require_share
from econ_baselines.games.self_play import SelfPlay
from econ_baselines.games.tables import Profile
from econ_gym import GameTask
from econ_gym.core import require_positive

STEP_SIZE = 0.1
#: WoLF-PHC's first policy step when it is winning, times its mean number of visits to a state.
WINNING_PACE = 50
#: A mix for each of the two players.
Mixes = tuple[np.ndarray, np.ndarray]

_REMEMBERED = 8
_SEARCH = {"step_size": (0.005, 1.0)}


@econ_gym.agent(tracks="games", search=_SEARCH)
def independent_q(task: GameTask, *, step_size: float = STEP_SIZE) -> Profile:
    """Q-learners who take each other for the environment (Tan, 1993). Needs a finite game."""
    require_share("step_size", step_size)
    play = SelfPlay(task)
    return play.train(
        [
            QLearner(seat, n_actions, step_size, exploration(task), play.discount)
            for seat, n_actions in enumerate(play.n_actions)
        ]
    )


@econ_gym.agent(tracks="games", search=_SEARCH | {"pace": (5.0, 500.0)})
def wolf_phc(
    task: GameTask, *, step_size: float = STEP_SIZE, pace: float = WINNING_PACE
) -> Profile:
    """Hill-climbing, quick when losing (Bowling and Veloso, 2002). Needs finite moves at once."""
    need(not task.is_sequential, "moves at once, as OpenSpiel's never improves a first move")
    require_share("step_size", step_size)
    require_positive("pace", pace)
    play, halved_after = SelfPlay(task), task.budget / 5
    winning_step = min(pace * len(play.sets[0]) / task.budget, 0.1)
    return play.train(
        [
            WoLFPHC(
                seat,
                n_actions,
                step_size=ConstantSchedule(step_size),
                epsilon_schedule=exploration(task),
                delta_w=WoLFSchedule(winning_step * halved_after, halved_after),
                delta_l=WoLFSchedule(4 * winning_step * halved_after, halved_after),
                discount_factor=play.discount,
            )
            for seat, n_actions in enumerate(play.n_actions)
        ]
    )


def exploration(task: GameTask) -> LinearSchedule:
    """The chance of a random action falls from 1 to 0.02 over the first half of the budget."""
    return LinearSchedule(1.0, 0.02, max(task.budget // 2, 1))


@econ_gym.agent(tracks="games", told="the rival's actions and rewards", search=_SEARCH)
def nash_q(task: GameTask, *, step_size: float = STEP_SIZE) -> Profile:
    """Q-learning on stage equilibria (Hu and Wellman, 2003). Needs two finite moves at once."""
    return _train(task, _JointPlay, nash_mixes, step_size)


@econ_gym.agent(tracks="games", told="the rival's actions", search=_SEARCH)
def minimax_q(task: GameTask, *, step_size: float = STEP_SIZE) -> Profile:
    """Q-learning on what it can guarantee (Littman, 1994). Needs two finite moves at once.

    That is an equilibrium only in a zero-sum game.
    """
    return _train(task, _HostilePlay, minimax_mixes, step_size)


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


def _train(
    task: GameTask, kind: type[SelfPlay], solve: Callable[[np.ndarray], Mixes], step_size: float
) -> Profile:
    require_share("step_size", step_size)
    need(not task.is_sequential and len(task.agents) == 2, "two agents who move at once")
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

    settings = 2, play.n_actions, solver, step_size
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
