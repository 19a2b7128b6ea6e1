"""Structural policy gradients: without memory (Yang et al., 2025) and with (Wibault et al., 2026).

The gradient passes through an agent's own known transitions, and not through the aggregate. That
makes it the sum over periods and states of discount x share of agents x action values x the
gradient of the probabilities, which is computed exactly, under every shock. With real actions the
slope of the action value takes their place. Where the shock's paths cannot be listed, each update
samples a few.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

import econ_gym
from econ_baselines.common.networks import perceptron, take_step
from econ_baselines.games.mean_field import continuum_of, rounds
from econ_gym.core import Array, Context, Policy, require_positive

_WIDTH = 32
_MEMORY = 16
_LEARNING_RATE = 0.01
#: An update samples this many paths, of at most this many periods, and then values the rest.
_N_PATHS, _MAX_PERIODS = 2, 60
_NUDGE = 1e-3
_SEARCH = {"learning_rate": (1e-3, 0.1)}


@econ_gym.agent(tracks="games", reads_model=True, search=_SEARCH)
def structural_policy_gradient(task: Any, *, learning_rate: float = _LEARNING_RATE) -> Policy:
    """Exact policy gradients for a network with no memory. Needs finite private states."""
    return _train(task, learning_rate, has_memory=False)


@econ_gym.agent(tracks="games", reads_model=True, search=_SEARCH)
def recurrent_structural_policy_gradient(
    task: Any, *, learning_rate: float = _LEARNING_RATE
) -> Policy:
    """Exact policy gradients with a GRU on what all agents see. Needs finite private states."""
    return _train(task, learning_rate, has_memory=True)


class Network(nn.Module):
    """From observations by episode and state, and each episode's memory, to a table.

    Discrete actions are taken to be ordered, and get a bell curve. With a free logit for each,
    saving households settle early on one share of cash in all states.
    """

    def __init__(self, task: Any, continuum: Any, has_memory: bool) -> None:
        super().__init__()
        space, self.common = task.observation_space, continuum.common
        start, self.is_discrete = continuum.first, continuum.is_discrete
        first, weights = np.vstack(continuum.observe(0, continuum.aggregate(start))), start.ravel()
        centre = np.average(first, 0, weights)
        spread = np.sqrt(np.average((first - centre) ** 2, 0, weights))
        # What all agents see has no spread at the start, so its range stands in.
        ranges = space.high - space.low if isinstance(space, spaces.Box) else space.nvec - 1
        ranges = np.nan_to_num(ranges / 4, posinf=1.0).clip(1e-6)
        spread = np.where(spread > 1e-6, spread, ranges)
        self.centre, self.spread = torch.tensor(centre).float(), torch.tensor(spread).float()
        self.cell = nn.GRUCell(len(self.common), _MEMORY) if has_memory else None
        n_outputs = 2 if self.is_discrete else task.action_space.shape[0]
        n_inputs = centre.size + has_memory * _MEMORY
        self.layers = perceptron(n_inputs, (_WIDTH, _WIDTH), n_outputs, nn.Tanh)
        if self.is_discrete:
            self.actions = torch.linspace(-1, 1, continuum.n_actions)
        else:
            self.low, self.high = map(torch.tensor, (task.action_space.low, task.action_space.high))

    def forward(self, observations: Array, memory: Tensor | None) -> tuple[Tensor, Tensor | None]:
        inputs = (torch.as_tensor(observations, dtype=torch.float32) - self.centre) / self.spread
        if self.cell is not None:
            memory = self.cell(inputs[:, 0, self.common], memory)
            inputs = torch.cat([inputs, memory[:, None].expand(-1, inputs.shape[1], -1)], dim=-1)
        if not self.is_discrete:
            return self.low + (self.high - self.low) * self.layers(inputs).sigmoid(), memory
        peak, narrowness = self.layers(inputs).split(1, dim=-1)
        return (-narrowness.exp() * (self.actions - peak) ** 2).softmax(dim=-1), memory


class NetworkPolicy(Policy):
    """Plays a copy of the network as it is now."""

    def __init__(self, network: Network) -> None:
        self._network, self.has_memory = copy.deepcopy(network), network.cell is not None
        self._memory: Tensor | None = None

    def reset(self, n_episodes: int) -> None:
        self._memory = None

    def probabilities(self, observations: Array, context: Context) -> Array | None:
        return self._table(observations) if self._network.is_discrete else None

    def act(self, observations: Array, context: Context) -> Array:
        is_discrete = self._network.is_discrete
        return super().act(observations, context) if is_discrete else self._table(observations)

    def _table(self, observations: Array) -> Array:
        with torch.no_grad():
            table, self._memory = self._network(observations[:, None], self._memory)
        return table[:, 0].numpy()


def value_with_gradient(network: Network, continuum: Any, n_periods: int) -> Tensor:
    """A number whose gradient is that of an agent's value, with the aggregates held fixed."""
    outputs: list[Tensor] = []
    tables: list[Array] = []
    memory = None

    def choose(period: int, observations: Array) -> Array:
        nonlocal memory
        probabilities, memory = network(observations, memory)
        outputs.append(probabilities)
        table = probabilities.detach().double().numpy()
        tables.append(table / table.sum(axis=-1, keepdims=True) if network.is_discrete else table)
        return tables[-1]

    path = continuum.play(choose, n_periods)
    weights = np.empty((n_periods, *tables[0].shape), np.float32)
    for period, slopes in _slopes(continuum, path.aggregates, tables):
        shares = continuum.discount**period * path.distributions[period]
        weights[period] = (shares * continuum.chances[:, None])[..., None] * slopes
    return (torch.stack(outputs) * torch.from_numpy(weights)).sum()


def _slopes(continuum: Any, records: Array, tables: list[Array]) -> Iterator[tuple[int, Array]]:
    """Each period, last first, with the slope of a state's value in each entry of its table."""
    if continuum.is_discrete:
        for period, q_values in continuum.backward(records, tables):
            # Centring changes no gradient, and saves digits in single precision.
            yield period, q_values - q_values.mean(axis=-1, keepdims=True)
        return
    values, layout = continuum.final_values(records, tables[-1]), continuum.actions
    steps = np.diag(_NUDGE * (layout.high - layout.low))
    nudges, n = np.r_[steps, -steps, 0 * steps[:1]], len(steps)
    for period in reversed(range(len(tables))):
        tried = (tables[period][:, :, None] + nudges).clip(layout.low, layout.high)
        q_values = continuum.q_values(period, records, values, tuple(np.moveaxis(tried, -1, 0)))
        values, widths = q_values[..., -1], (tried[:, :, :n] - tried[:, :, n:-1]).sum(axis=-1)
        yield period, (q_values[..., :n] - q_values[..., n:-1]) / widths


def _train(task: Any, learning_rate: float, has_memory: bool) -> Policy:
    require_positive("learning_rate", learning_rate)
    continuum, n_periods = continuum_of(task, tabular=False)
    rng, is_listed = np.random.default_rng(task.seed), continuum.is_listed
    n_paths = continuum.n_shocks if is_listed else _N_PATHS
    n_periods = n_periods if is_listed else min(n_periods, _MAX_PERIODS)
    torch.manual_seed(task.seed)
    network = Network(task, continuum, has_memory)
    optimiser = torch.optim.Adam(network.parameters(), learning_rate, (0.8, 0.9), maximize=True)
    for _, is_checkpoint in rounds(task, n_periods * n_paths):
        if not is_listed:
            continuum = continuum.along(continuum.sample(rng, n_paths, n_periods))
        take_step(optimiser, value_with_gradient(network, continuum, n_periods))
        optimiser.param_groups[0]["lr"] = learning_rate * min(1, 2 * task.steps_left / task.budget)
        if is_checkpoint:
            task.checkpoint(NetworkPolicy(network))
    return NetworkPolicy(network)
