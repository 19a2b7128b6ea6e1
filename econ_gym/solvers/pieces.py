"""Normal expectations of functions that jump or kink wherever a discrete choice changes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from econ_gym.core import Array, OracleError
from econ_gym.solvers.quadrature import uniform_nodes

#: A standard normal falls further out than this with a chance of 1e-15.
_REACH = 8.0
_NODES, _WEIGHTS = uniform_nodes(0, 1, 4)
_HALVINGS = 36
_MAX_SWITCHES_PER_CELL = 200


@dataclass(frozen=True)
class Pieces:
    """Intervals of a standard normal, each of one case, within which the choice stays the same."""

    case: Array
    choice: Array
    low: Array
    high: Array

    @property
    def probability(self) -> Array:
        return special.ndtr(self.high) - special.ndtr(self.low)

    def integrals(self, function: Callable[[Array], Array]) -> Array:
        """Each piece's part of a smooth function's mean. Its argument has the pieces last."""
        width = self.high - self.low
        points = self.low + width * _NODES[:, None]
        density = np.exp(-0.5 * points**2) / np.sqrt(2 * np.pi)
        return width * (_WEIGHTS @ (density * function(points)))


def normal_pieces(choose: Callable[[Array, Array], Array], n_cases: int, n_cells: int) -> Pieces:
    """Cut the line into even cells, and these again where `choose(case, point)` switches.

    The arguments of `choose` broadcast. Switches are found by bisection, so a choice is missed if
    it comes and goes within a cell whose two ends agree.
    """
    edges = np.linspace(-_REACH, _REACH, n_cells + 1)
    at_edges = choose(np.arange(n_cases)[:, None], edges)
    case: Array = np.arange(n_cases).repeat(n_cells)
    first, last = at_edges[:, :-1].ravel(), at_edges[:, 1:].ravel()
    low, high = np.tile(edges[:-1], n_cases), np.tile(edges[1:], n_cases)
    found = []
    for _ in range(_MAX_SWITCHES_PER_CELL):
        (mixed,) = np.nonzero(first != last)
        end = high.copy()
        found.append((case, first, low, end))
        if not mixed.size:
            return Pieces(*map(np.concatenate, zip(*found, strict=True)))
        case, first, last, high = case[mixed], first[mixed], last[mixed], high[mixed]
        before, after, following = low[mixed], high, last
        for _ in range(_HALVINGS):
            middle = (before + after) / 2
            choice = choose(case, middle)
            is_same = choice == first
            before, after = np.where(is_same, middle, before), np.where(is_same, after, middle)
            following = np.where(is_same, following, choice)
        end[mixed], low, first = after, after, following
    raise OracleError("The choice switches too often to be integrated.")
