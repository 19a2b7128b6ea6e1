"""Value iteration and policy iteration for V = max over actions of [reward + discount x E V]."""

import numpy as np

from econ_gym.core import Array, OracleError
from econ_gym.solvers.accuracy import TOLERANCE, certify, require_discounting, round_off
from econ_gym.solvers.problem import BellmanProblem, DecisionProblem, Solution


def value_iteration(
    problem: BellmanProblem,
    initial_values: Array | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = 2_000_000,
) -> Solution:
    """Sweep until the solution is pinned down to `tolerance`, or as far as round-off allows.

    If a sweep changes values by between a and b, the solution lies between a and b times
    discount / (1 - discount) above the new values (MacQueen, 1966). That interval closes as fast as
    the chain mixes, which near a discount of 1 is far sooner than the values settle.
    """
    discount = problem.discount
    require_discounting(discount)
    values = np.zeros(problem.n_states) if initial_values is None else initial_values
    error_bound = np.inf
    for iteration in range(1, max_iterations + 1):
        backup, actions = problem.improve(values)
        change = backup - values
        least, most, noise = change.min(), change.max(), round_off(backup)
        error_bound = (discount * (most - least) / 2 + noise) / (1 - discount)
        if error_bound <= tolerance or most - least <= noise:
            values = backup + discount / (1 - discount) * (least + most) / 2
            return Solution(values, actions, float(error_bound + round_off(values)), iteration)
        # Only differences matter, and small numbers carry less round-off.
        values = backup - (backup.min() + backup.max()) / 2
        # Averaging damps the round-off that a periodic chain would keep in circulation.
        if iteration % 16 == 0:
            values -= (change - (least + most) / 2) / 2
    raise OracleError(
        f"Value iteration still had an error of up to {error_bound:.2e} "
        f"after {max_iterations:,} sweeps."
    )


def policy_iteration(
    problem: DecisionProblem,
    initial_values: Array | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = 10_000,
) -> Solution:
    """Evaluate and improve in turn (Howard, 1960), starting greedily from `initial_values` or 0.

    An action is given up only for one that is better by more than round-off, so ties cannot cycle.
    """
    require_discounting(problem.discount)
    start = np.zeros(problem.n_states) if initial_values is None else initial_values
    _, actions = problem.improve(start)
    tried = set()
    for iteration in range(1, max_iterations + 1):
        tried.add(hash(actions.tobytes()))
        values = problem.policy_values(actions)
        backup, greedy = problem.improve(values)
        improved = np.where(backup - values > round_off(values), greedy, actions)
        if hash(improved.tobytes()) in tried:
            error_bound = certify("Policy iteration", values, backup, problem.discount, tolerance)
            return Solution(values, actions, error_bound, iteration)
        actions = improved
    raise OracleError(f"Policy iteration was still improving after {max_iterations:,} steps.")
