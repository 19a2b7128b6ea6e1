"""Bellman residual minimisation, which can fit a log perfectly and still be far from the values."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from econ_baselines.logged.networks import descend, perceptron, predict, seeded, tensor
from econ_baselines.logged.offline.policies import GreedyPolicy
from econ_baselines.logged.offline.reading import States, read_transitions
from econ_baselines.logged.refusals import complete_rows


def bellman_residual_minimisation(
    frame: pd.DataFrame,
    *,
    states: States,
    discount: float,
    hidden: Sequence[int] = (64, 64),
    steps: int = 3000,
    seed: int = 0,
    **columns: Any,
) -> GreedyPolicy:
    """Descend the squared Bellman error through both of its sides (Baird, 1995).

    Unlike fitted Q-iteration it has a loss that falls. But errors on the two sides can cancel, and
    with random transitions it also shrinks the spread of the next value, which biases it.
    """
    panel = read_transitions(frame, states, discount, columns)
    usable = complete_rows(panel)
    now, later = tensor(panel.states[usable]), tensor(panel.next_states[usable])
    rewards, weights = tensor(panel.reward[usable]), tensor(discount * ~panel.terminated[usable])
    actions = torch.tensor(panel.action[usable])[:, None]

    def loss(rows: Tensor) -> Tensor:
        q_values, next_q_values = network(torch.stack([now[rows], later[rows]]))
        targets = rewards[rows] + weights[rows] * next_q_values.amax(dim=1)
        return ((q_values.gather(1, actions[rows])[:, 0] - targets) ** 2).mean()

    with seeded(seed):
        network = perceptron(panel.states, hidden, panel.n_actions)
        for _ in descend(network, loss, int(np.sum(usable)), steps, 3e-3):
            pass
    return GreedyPolicy(partial(predict, network), panel.states.shape[1])
