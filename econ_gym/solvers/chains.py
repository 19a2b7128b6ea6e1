"""Discounted values of Markov reward processes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from econ_gym.core import Array, OracleError
from econ_gym.solvers.accuracy import round_off

_MAX_DENSE_STATES = 400


def chain_values(rewards: Array, transitions: Any, discount: float) -> Array:
    """Solve V = rewards + discount x transitions V, to round-off.

    Rows may sum to less than 1, the rest being the chance of ending.
    """
    n = rewards.size
    transitions = sparse.csr_array(transitions)
    if n <= _MAX_DENSE_STATES:
        return np.linalg.solve(np.eye(n) - discount * transitions.toarray(), rewards)
    system = sparse.eye_array(n, format="csr") - discount * transitions
    if (transitions.indices >= np.repeat(np.arange(n), np.diff(transitions.indptr))).all():
        # States are only ever left for later ones, as with a finite horizon.
        return linalg.spsolve_triangular(system, rewards, lower=False)
    # Factors of well-connected chains fill in, but those chains suit Krylov methods.
    if transitions.nnz > 2 * n:
        try:
            return solve_linear(system.dot, rewards, max_iterations=300)
        except OracleError:
            pass
    return linalg.spsolve(system.tocsc(), rewards)


def solve_linear(
    apply: Callable[[Array], Array],
    right_side: Array,
    max_iterations: int = 2000,
    tolerance: float = 0.0,
) -> Array:
    """Solve apply(x) = right_side without forming a matrix, or raise.

    The residual is brought down to round-off, or to `tolerance` times the size of the solution.
    """
    shape, n = right_side.shape, right_side.size
    operator = linalg.LinearOperator((n, n), lambda x: apply(x.reshape(shape)).ravel(), dtype=float)
    solution = np.zeros(shape)
    # Each pass solves for the last one's error, which Krylov methods alone lose track of.
    for _ in range(6):
        residual = right_side - apply(solution)
        size = np.abs(residual).max()
        noise = 2 * max(round_off(solution), round_off(right_side))
        if size <= max(noise, tolerance * np.abs(solution).max()):
            return solution
        correction, unfinished = linalg.gcrotmk(
            operator, residual.ravel() / size, rtol=1e-8, maxiter=max(1, max_iterations // 20)
        )
        if unfinished:
            break
        solution = solution + size * correction.reshape(shape)
    raise OracleError(f"A linear system of {n:,} equations stalled at a residual of {size:.1e}.")


def path_values(rewards: Array, successors: Array, discount: float) -> Array:
    """`chain_values` where each state has one successor. Each pass doubles the periods summed."""
    values, periods = rewards.astype(float), 1
    while (weight := discount**periods) > 1e-18:
        values += weight * values.take(successors)
        successors, periods = successors.take(successors), 2 * periods
    return values
