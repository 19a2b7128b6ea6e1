"""Outcomes one by one, for objectives that need more than each action's mean reward."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from econ_gym.core import Array


@dataclass(frozen=True)
class Gambles:
    """Gamble g has `sizes[g]` outcomes, at least one, which follow those of the gamble before.

    Each outcome has a positive probability, a reward and a law of the next state.
    """

    sizes: Array
    probabilities: Array
    rewards: Array
    transitions: sparse.csr_array

    @cached_property
    def firsts(self) -> Array:
        """Where each gamble's outcomes begin."""
        return np.cumsum(self.sizes) - self.sizes

    def total(self, by_outcome: Array) -> Array:
        """Sums over each gamble's outcomes."""
        return np.add.reduceat(by_outcome, self.firsts)

    def spread(self, by_gamble: Array) -> Array:
        """Each gamble's entry, repeated for its outcomes."""
        return by_gamble.repeat(self.sizes)

    def take(self, chosen: Array) -> "Gambles":
        """Some of the gambles, in this order."""
        sizes = self.sizes[chosen]
        moved_by = self.firsts[chosen] - (np.cumsum(sizes) - sizes)
        rows = np.arange(sizes.sum()) + moved_by.repeat(sizes)
        return Gambles(sizes, self.probabilities[rows], self.rewards[rows], self.transitions[rows])

    def next_state_laws(self, probabilities: Array) -> sparse.csr_array:
        """Each gamble's law of the next state, if its outcomes had these probabilities."""
        n = probabilities.size
        mix = sparse.csr_array((probabilities, np.arange(n), np.append(self.firsts, n)))
        return mix @ self.transitions
