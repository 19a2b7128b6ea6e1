"""Q-learning on joint actions in rounds, so that one linear programme solves all stage games.

The model serves only to play many games side by side. Stage games are indexed by observation,
player, the first player's action and the second's.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import econ_gym
from econ_baselines.common.checks import need, require_cells, require_share
from econ_baselines.games.experience import COPIES, restarted
from econ_baselines.games.tables import STAGES, Profile, action_counts, listed_sets, stages
from econ_gym import GameTask
from econ_gym.solvers import minimax_mixes

#: Each is a stretch of play, one update of the Q-values, and one solution of the stage games.
ROUNDS = 40
#: Round s keeps a weight of this power of s in a Q-value.
FORGETTING_POWER = 2
#: The chance of a random action.
EXPLORATION = 0.6
_SEARCH = {"exploration": (0.1, 1.0)}


@econ_gym.agent(tracks="games", reads_model=True, told="the rival's actions", search=_SEARCH)
def friend_q(task: GameTask, *, exploration: float = EXPLORATION) -> Profile:
    """Friend-or-Foe Q-learning with a friend (Littman, 2001). Needs two finite moves at once.

    It counts on the joint action that is best for itself, which is an equilibrium if the rival
    likes that best too.
    """
    return _train(task, np.array([[[1, 0], [1, 0]], [[0, 1], [0, 1]]]), _best_for_both, exploration)


@econ_gym.agent(tracks="games", reads_model=True, told="the rival's actions", search=_SEARCH)
def foe_q(task: GameTask, *, exploration: float = EXPLORATION) -> Profile:
    """Friend-or-Foe Q-learning with a foe (Littman, 2001). Needs two finite moves at once.

    That is Minimax-Q, and an equilibrium in a zero-sum game. By learning in rounds it takes far
    larger games than `minimax-q` does.
    """
    return _train(task, np.array([[[1, 0], [-1, 0]], [[0, -1], [0, 1]]]), _minimax, exploration)


@econ_gym.agent(
    tracks="games", reads_model=True, told="the rival's actions and rewards", search=_SEARCH
)
def correlated_q(task: GameTask, *, exploration: float = EXPLORATION) -> Profile:
    """Correlated Q-learning (Greenwald and Hall, 2003). Needs two finite moves at once.

    It values each state by the correlated equilibrium with the highest total payoff. A profile has
    no device to correlate by, so each agent returns its own part of that law. Those parts are an
    equilibrium in a zero-sum game, and need not be in others.
    """
    return _train(task, np.array([np.eye(2)] * 2), correlated_laws, exploration)


def correlated_laws(games: np.ndarray) -> np.ndarray:
    """The chances of the joint actions in each game's correlated equilibrium that pays most."""
    n_games, _, n, _ = games.shape
    scaled = games - games.min(axis=(2, 3), keepdims=True)
    scaled /= np.maximum(scaled.max(axis=(1, 2, 3), keepdims=True), 1e-300)
    first, second = scaled[:, 0], scaled[:, 1].transpose(0, 2, 1)
    # By the action that is advised and the one that is taken instead: the gain from doing so.
    gains = [
        np.einsum("ai,gabj->gabij", np.eye(n), first[:, None] - first[:, :, None]),
        np.einsum("aj,gabi->gabij", np.eye(n), second[:, None] - second[:, :, None]),
    ]
    blocks = np.stack(gains, axis=1).reshape(n_games, -1, n * n)
    limits = sparse.bsr_array((blocks, np.arange(n_games), np.arange(n_games + 1))).tocsr()
    limits.eliminate_zeros()
    sums = sparse.kron(sparse.eye_array(n_games), np.ones((1, n * n)))
    totals = scaled.sum(axis=1).ravel()
    # The equilibria of a zero-sum game leave no room inside, which can defeat the solver.
    for slack in (0.0, 1e-6, 1e-4):
        solved = linprog(-totals, limits, np.full(limits.shape[0], slack), sums, np.ones(n_games))
        if solved.success:
            break
    else:
        raise RuntimeError(f"No correlated equilibrium was found. {solved.message}")
    laws = np.maximum(solved.x, 0).reshape(n_games, n, n)
    return laws / laws.sum(axis=(1, 2), keepdims=True)


def _minimax(games: np.ndarray) -> np.ndarray:
    return np.einsum("ga,gb->gab", *minimax_mixes(games[:, 0]))


def _best_for_both(games: np.ndarray) -> np.ndarray:
    by_joint = games[:, 0].reshape(len(games), -1)
    return np.eye(by_joint.shape[1])[by_joint.argmax(axis=1)].reshape(games[:, 0].shape)


def _train(
    task: GameTask,
    stakes: np.ndarray,
    solve: Callable[[np.ndarray], np.ndarray],
    exploration: float,
) -> Profile:
    """`stakes` says how each learner makes up each player's payoff from the two rewards."""
    require_share("exploration", exploration)
    need(not task.is_sequential and len(task.agents) == 2, "two agents who move at once")
    sets, n = listed_sets(task)[0], action_counts(task)[0]
    need(task.steps_left >= COPIES, f"{COPIES} steps, for a period of every copy")
    require_cells(4 * len(sets) * n**4, "the stage games' conditions")
    dynamics, rng, seats = (
        task.model.dynamics,
        np.random.default_rng(task.seed),
        np.array([[0], [1]]),
    )
    q_values, weights = np.zeros((2, len(sets), n, n, 2)), np.zeros((2, len(sets), n, n, 1))
    values, mixes = np.zeros((2, len(sets), 2)), np.full((2, len(sets), n), 1 / n)
    state = dynamics.start(rng, COPIES)

    def profile() -> Profile:
        return dict(zip(task.agents, mixes.reshape(2, *sets.shape, n).copy(), strict=True))

    for number, length in enumerate(stages(task.steps_left // COPIES, ROUNDS), 1):
        task.spend(length * COPIES)
        is_met, weight = np.zeros(values.shape[:2], bool), float(number) ** FORGETTING_POWER
        for _ in range(length):
            rows = np.array([sets.index(own) for own in dynamics.observe_all(state)])
            chances = (1 - exploration) * mixes[seats, rows] + exploration / n
            actions = (chances / rng.exponential(size=chances.shape)).argmax(axis=2)
            later, rewards = dynamics.step(
                state, (actions,), dynamics.shock_law.sample(rng, COPIES)
            )
            next_rows = np.array([sets.index(own) for own in dynamics.observe_all(later)])
            ahead = task.discount * values[seats, next_rows] * ~dynamics.ended(later)[:, None]
            targets, here = (stakes @ rewards).transpose(0, 2, 1) + ahead, (seats, rows, *actions)
            np.add.at(weights, here, weight)
            np.add.at(q_values, here, weight / weights[here] * (targets - q_values[here]))
            is_met[seats, rows], state = True, restarted(task, later, rng)
        # A joint action that has not been tried counts as the mean of those that have.
        found, tried = q_values[is_met], weights[is_met] > 0
        usual = found.mean(axis=(1, 2), where=tried, keepdims=True)
        games = np.moveaxis(np.where(tried, found, usual), -1, 1)
        laws = solve(games)
        values[is_met] = np.einsum("gpab,gab->gp", games, laws)
        mixes[is_met] = np.where(is_met.nonzero()[0][:, None], laws.sum(axis=1), laws.sum(axis=2))
        if number % (ROUNDS // STAGES) == 0:
            task.checkpoint(profile())
    return profile()
