"""Discounted returns on a lattice, for the law of the return and for its best tail.

Each discounted reward is split between its two neighbours on the lattice so as to keep its mean.
An infinite horizon is cut where the discount has all but vanished, and the mean covers the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from econ_gym.core import Array, OracleError, require_size
from econ_gym.core.errors import count
from econ_gym.solvers.gambles import Gambles

MAX_PERIODS = 5_000
MAX_OUTCOMES = 20_000_000
#: Limits on outcomes x points over all periods, and on states x points in any one.
_USUAL_WORK, _MAX_WORK = 1e9, 2e10
_USUAL_CELLS, _MAX_CELLS = 4e6, 3e7
_FEWEST_POINTS, _MOST_POINTS = 2**8, 2**17
_TAIL_WEIGHT = 1e-5
_NUMBERS_IN_CACHE = 2**17


@dataclass(frozen=True)
class Stage:
    """One period's outcomes, from the states that can be reached by then, in rising order."""

    states: Array
    #: The outcome's place in `states`, its action, and its place in the next stage's states.
    source: Array
    action: Array
    target: Array
    n_targets: int
    probability: Array
    #: The reward, discounted to the start.
    reward: Array


@dataclass(frozen=True)
class Lattice:
    """The step between possible returns, and how far it can move them."""

    spacing: float
    #: The number of periods whose rewards are not on the lattice already.
    n_rounded: int
    #: The span of what an infinite horizon could pay after the last stage.
    remainder: float

    def error_bound(self, tail: float) -> float:
        """Of any CVaR. Rounding adds a martingale, whose tail Hoeffding's lemma bounds."""
        steps = min(self.n_rounded, math.sqrt(self.n_rounded * math.log(1 / tail) / 2))
        return self.spacing * steps + self.remainder


def unroll(
    gambles: Gambles,
    weights: Array,
    start: Array,
    discount: float,
    horizon: int | None,
    mean_values: Array,
) -> tuple[list[Stage], float]:
    """The stages, and the span of what comes after them.

    There is a gamble for each state and action, and each outcome has one next state. `weights`
    multiply the probabilities, and actions of weight 0 are left out.
    """
    n_periods, remainder = horizon or 1, 0.0
    if horizon is None and discount > 0:
        n_periods = math.ceil(math.log(_TAIL_WEIGHT) / math.log(discount))
        remainder = discount**n_periods * float(np.ptp(gambles.rewards)) / (1 - discount)
    require_size("periods", n_periods, MAX_PERIODS)
    stages: list[Stage] = []
    states, n_outcomes = np.flatnonzero(start), 0
    for period in range(n_periods):
        if not stages or not np.array_equal(states, stages[-1].states):
            source, action = np.nonzero(weights[states])
            faced = gambles.take(states[source] * weights.shape[1] + action)
            probability = faced.probabilities * faced.spread(weights[states[source], action])
            source, action = faced.spread(source), faced.spread(action)
            next_states, target = np.unique(faced.transitions.indices, return_inverse=True)
            n_outcomes += target.size
        else:
            # The same states bring the same outcomes from now on, so the size is known.
            ahead = n_outcomes + (n_periods - period) * target.size
            require_size("outcomes over all periods", ahead, MAX_OUTCOMES)
            n_outcomes += target.size
        require_size("outcomes or more over all periods", n_outcomes, MAX_OUTCOMES)
        reward = faced.rewards
        if horizon is None and period == n_periods - 1:
            reward = reward + discount * mean_values[next_states[target]]
        reward = discount**period * reward
        stages.append(Stage(states, source, action, target, next_states.size, probability, reward))
        states = next_states
    return stages, remainder


def earned_bounds(stages: list[Stage]) -> tuple[Array, Array]:
    """The least and the most that can have been earned before each stage, and after the last."""
    bounds = np.zeros((2, len(stages) + 1))
    for bound, sign in zip(bounds, (-1, 1), strict=True):
        most = np.zeros(stages[0].states.size)
        for period, stage in enumerate(stages, 1):
            earned, most = (
                most[stage.source] + sign * stage.reward,
                np.full(stage.n_targets, -np.inf),
            )
            np.maximum.at(most, stage.target, earned)
            bound[period] = sign * most.max()
    return bounds[0], bounds[1]


def remaining_bounds(stages: list[Stage]) -> tuple[Array, Array]:
    """The least and the most that can still be earned from each stage on, and after the last."""
    bounds = np.zeros((2, len(stages) + 1))
    for bound, sign in zip(bounds, (-1, 1), strict=True):
        most = np.zeros(stages[-1].n_targets)
        for period, stage in reversed(list(enumerate(stages))):
            firsts = np.searchsorted(stage.source, np.arange(stage.states.size))
            most = np.maximum.reduceat(sign * stage.reward + most[stage.target], firsts)
            bound[period] = sign * most.max()
    return bounds[0], bounds[1]


def choose_lattice(
    stages: list[Stage], remainder: float, spans: Array, spacing: float | None
) -> Lattice:
    """A lattice for returns that span this much at each stage; refuses one that is too fine."""
    outcomes = np.array([stage.reward.size for stage in stages])
    rows = np.array([max(stage.states.size, stage.n_targets) for stage in stages])
    # Each table is padded by the span of the stage's rewards.
    padded = spans + [np.ptp(stage.reward) for stage in stages]
    work, cells, widest = outcomes @ spans, (rows * padded).max(), padded.max() or 1.0
    if spacing is None:
        finest = max(work / _USUAL_WORK, cells / _USUAL_CELLS, widest / _MOST_POINTS)
        spacing = _round_spacing(stages, min(finest, widest / _FEWEST_POINTS))
    if work / spacing > _MAX_WORK or cells / spacing > _MAX_CELLS:
        enough = max(work / _MAX_WORK, cells / _MAX_CELLS)
        raise OracleError(
            f"Too large to solve: returns in steps of {spacing:g} need a lattice of "
            f"{count(min(widest / spacing, 1e300))} points. The spacing must be above {enough:.2g}."
        )
    return Lattice(spacing, sum(not _fits(stage, spacing) for stage in stages), remainder)


def split_rewards(stage: Stage, spacing: float) -> tuple[Array, Array, Array]:
    """Outcomes on the lattice: which one each came from, its reward in steps, and its chance."""
    steps = stage.reward / spacing
    if _fits(stage, spacing):
        return np.arange(steps.size), steps.round().astype(np.int64), stage.probability
    below = np.floor(steps)
    chances = np.append(1 - (steps - below), steps - below) * np.tile(stage.probability, 2)
    points = np.append(below, below + 1).astype(np.int64)
    return np.tile(np.arange(steps.size), 2), points, chances


class ShiftedSum:
    """The map from a table to `result[row, j]` = sum of `weight` x `table[column, j + offset]`."""

    def __init__(
        self, n_rows: int, rows: Array, columns: Array, offsets: Array, weights: Array
    ) -> None:
        reach = offsets.max() + 1
        distinct, which = np.unique(columns * reach + offsets, return_inverse=True)
        self._windows = np.divmod(distinct, reach)
        self._matrix = sparse.csr_array((weights, (rows, which)), shape=(n_rows, distinct.size))

    def parts(self, width: int) -> list[slice]:
        """The columns of the result, cut so that one part's work stays in the cache."""
        step = max(_NUMBERS_IN_CACHE // max(self._matrix.shape), 32)
        return [slice(first, min(first + step, width)) for first in range(0, width, step)]

    def __call__(self, table: Array, part: slice) -> Array:
        windows = sliding_window_view(table[:, part.start :], part.stop - part.start, axis=1)
        return self._matrix @ windows[self._windows]


def _fits(stage: Stage, spacing: float) -> bool:
    steps = stage.reward / spacing
    return bool((np.abs(steps - steps.round()) <= 1e-13 * np.abs(steps).max()).all())


def _round_spacing(stages: list[Stage], finest: float) -> float:
    """The widest round spacing that holds every reward exactly, or else the finest allowed."""
    first = math.floor(math.log10(finest))
    options = [digit * 10.0**power for power in range(first, first + 7) for digit in (1, 2, 2.5, 5)]
    options = [spacing for spacing in options if spacing >= finest]
    exact = (s for s in reversed(options) if all(_fits(stage, s) for stage in stages))
    return next(exact, options[0])
