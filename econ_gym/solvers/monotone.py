"""Maximisation where the best choice never falls as the state rises (Topkis, 1978)."""

from collections.abc import Callable

import numpy as np

from econ_gym.core import Array


def monotone_argmax(
    objective: Callable[[Array, Array], Array], highest: Array
) -> tuple[Array, Array]:
    """The best value and the lowest best choice, from 0 to `highest[row, state]`.

    Along each row the best choice must not fall. `objective(cells, choices)` gets flat indices into
    `highest`. A solved state bounds its neighbours' choices, so solving every other one of those
    that remain costs about n log n evaluations, not n squared (Gordon and Qiu, 2018).
    """
    n_rows, n_states = highest.shape
    values = np.empty(highest.shape)
    # One column of padding at each end gives every state two solved neighbours.
    choices = np.zeros((n_rows, n_states + 2), dtype=np.int64)
    choices[:, -1] = highest.max()
    row_starts = np.arange(n_rows)[:, None] * n_states
    stride = 1 << (n_states.bit_length() - 1)
    while stride:
        columns = np.arange(stride, n_states + 1, 2 * stride)
        above = choices[:, np.minimum(columns + stride, n_states + 1)]
        last = np.minimum(above, highest[:, columns - 1]).ravel()
        first = np.minimum(choices[:, columns - stride].ravel(), last)
        lengths = last - first + 1
        starts = np.cumsum(lengths) - lengths
        candidates = np.arange(starts[-1] + lengths[-1]) + np.repeat(first - starts, lengths)
        scores = objective(np.repeat((row_starts + columns - 1).ravel(), lengths), candidates)
        best = np.maximum.reduceat(scores, starts)
        (winners,) = np.nonzero(scores == np.repeat(best, lengths))
        chosen = candidates[winners[np.searchsorted(winners, starts)]]
        values[:, columns - 1] = best.reshape(n_rows, -1)
        choices[:, columns] = chosen.reshape(n_rows, -1)
        stride //= 2
    return values, choices[:, 1:-1]
