"""Nodes and weights for expectations."""

import numpy as np

from econ_gym.core import Array


def normal_nodes(n: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and probabilities for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n)
    return nodes, weights / weights.sum()


def uniform_nodes(low: float, high: float, n: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and probabilities for a uniform law, which may be a single point."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return low + (high - low) * (nodes + 1) / 2, weights / 2
