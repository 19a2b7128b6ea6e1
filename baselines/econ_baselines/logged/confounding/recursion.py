"""From a formula for one step to a policy's value, and each episode's influence on it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from econ_baselines.logged.bases import number_rows
from econ_baselines.logged.confounding.formulas import Mean
from econ_baselines.logged.evaluation.sample import Sample
from econ_gym.core import Array
from econ_gym.logs import UndefinedError

Formula = Callable[..., Mean]

_MAX_PERIODS = 100_000


def policy_value(sample: Sample, formula: Formula, roles: Sequence[Array]) -> tuple[float, Array]:
    """`roles` are the further columns that the formula takes. Only states in reach are fitted."""
    panel = sample.panel
    keys = np.vstack([panel.states, panel.next_states])
    shown = keys
    if sample.horizon:
        keys = np.column_stack([np.append(panel.step, panel.step + 1), keys])
    cells, examples = number_rows(keys)
    (cell, next_cell), n_cells = np.split(cells, 2), examples.size
    complete = np.flatnonzero(sample.is_complete)
    in_order = complete[np.argsort(cell[complete], kind="stable")]
    rows_of = np.split(in_order, np.bincount(cell[complete], minlength=n_cells).cumsum())
    starts, goes_on = cell[panel.step == 0], ~panel.terminated

    # Each row's weight in its own state's backup, and the part of its reward that is uncertain.
    weights, rewards, sure_rewards = np.zeros(len(panel)), panel.reward.copy(), np.zeros(n_cells)
    terms: list[tuple[int, float, Mean]] = []
    queue = np.unique(starts).tolist()
    reached = set(queue)
    for state in queue:
        rows = rows_of[state]
        try:
            means = _means(sample, rows, formula, roles)
        except UndefinedError as error:
            where = shown[examples[state]].tolist()
            raise UndefinedError(f"the policy may reach the state {where}, {error}") from None
        for chance, mean in means:
            weights[rows] += chance * mean.weights / len(rows)
            terms.append((state, chance / len(rows), mean))
        # A reward that state and action fix needs no identifying, and need not pass any mediator.
        payoffs = np.zeros(panel.n_actions)
        payoffs[panel.action[rows]] = rewards[rows]
        if (payoffs[panel.action[rows]] == rewards[rows]).all():
            sure_rewards[state], rewards[rows] = sample.target[rows[0]] @ payoffs, 0
        onward = set(next_cell[rows[goes_on[rows] & (weights[rows] != 0)]].tolist())
        queue += sorted(onward - reached)
        reached |= onward

    chances = sample.discount * goes_on * weights
    moves = sparse.csc_array((chances, (cell, next_cell)), shape=(n_cells, n_cells))
    start_law = np.bincount(starts, minlength=n_cells) / len(starts)
    flows = sure_rewards + np.bincount(cell, weights * rewards, n_cells)
    values, visits = _solve(moves, flows, start_law)
    outcomes, errors = rewards + sample.discount * goes_on * values[next_cell], np.zeros(len(panel))
    for state, share, mean in terms:
        errors[rows_of[state]] += visits[state] * share * mean.influence(outcomes[rows_of[state]])
    return values[starts].mean(), values[starts] + panel.n_episodes * sample.totals(errors)


def _means(
    sample: Sample, rows: Array, formula: Formula, roles: Sequence[Array]
) -> list[tuple[float, Mean]]:
    """For each action that the policy may take at one state, its chance and its formula."""
    if not rows.size:
        raise UndefinedError("and the log never shows what follows")
    logged, chances = sample.panel.action[rows], sample.target[rows[0]]
    levels, means = [number_rows(role[rows])[0] for role in roles], []
    for action in np.flatnonzero(chances):
        try:
            if action not in logged:
                raise UndefinedError("the log never does")
            means.append((chances[action], formula(action, logged, *levels)))
        except UndefinedError as error:
            raise UndefinedError(f"and take action {action}, but there {error}") from None
    return means


def _solve(moves: sparse.csc_array, flows: Array, start_law: Array) -> tuple[Array, Array]:
    """Each state's value and its discounted visits."""
    try:
        factors = splu((sparse.eye_array(len(flows)) - moves).tocsc())
        visits = factors.solve(start_law, trans="T")
    except RuntimeError:
        visits = np.array(np.inf)
    if np.abs(visits).sum() > 1e10 or (moves.min() < 0 and not _dies_out(moves, start_law)):
        raise UndefinedError("in the fitted model the sum of discounted rewards does not converge")
    return factors.solve(flows), visits


def _dies_out(moves: sparse.csc_array, law: Array) -> bool:
    # Instruments and proxies can give chances below 0, and then a solution need not be a sum.
    onward = moves.T
    for _ in range(_MAX_PERIODS):
        law = onward @ law
        if not 1e-6 < (mass := np.abs(law).sum()) < 1e6:
            return bool(mass < 1)
    return False
