"""A model as an agent sees it through wrappers, and policies carried back to the bare model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from econ_gym.core import Array, Context, Policy, PolicyError
from econ_gym.core.policy import checked_probabilities


@dataclass(frozen=True)
class Layer:
    """What one wrapper does to a batch of observations, to a batch of actions, or to a policy."""

    name: str
    changes: Literal["observations", "actions", "policy"]
    function: Callable[[Any], Any]
    #: The spaces on the agent's side of the wrapper.
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]


@dataclass(frozen=True)
class View:
    """The bare spaces, and the layers around them from the inside out."""

    bare_observation_space: spaces.Space[Any]
    bare_action_space: spaces.Space[Any]
    layers: tuple[Layer, ...] = ()

    @property
    def observation_space(self) -> spaces.Space[Any]:
        return self.layers[-1].observation_space if self.layers else self.bare_observation_space

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.layers[-1].action_space if self.layers else self.bare_action_space

    @property
    def changes_observations(self) -> bool:
        return any(layer.changes != "actions" for layer in self.layers)

    def apply(self, policy: Policy) -> Policy:
        """A policy that was written for this view, as one on the bare model."""
        if not self.layers:
            return policy
        inner, layer = replace(self, layers=self.layers[:-1]), self.layers[-1]
        if layer.changes == "policy":
            return inner.apply(layer.function(policy))
        if layer.changes == "observations":
            return inner.apply(_SeesThrough(policy, layer))
        return inner.apply(_ActsThrough(policy, layer, inner.action_space))


class _Layered(Policy):
    def __init__(self, policy: Policy, layer: Layer) -> None:
        self._policy, self._layer = policy, layer
        self.has_memory, self.plays_one_at_a_time = policy.has_memory, policy.plays_one_at_a_time

    def reset(self, n_episodes: int) -> None:
        self._policy.reset(n_episodes)


class _SeesThrough(_Layered):
    def probabilities(self, observations: Array, context: Context) -> Array | None:
        return self._policy.probabilities(self._layer.function(observations), context)

    def act(self, observations: Array, context: Context) -> Array:
        return self._policy.act(self._layer.function(observations), context)


class _ActsThrough(_Layered):
    def __init__(self, policy: Policy, layer: Layer, inner_space: spaces.Space[Any]) -> None:
        super().__init__(policy, layer)
        self._inner_space = inner_space

    def probabilities(self, observations: Array, context: Context) -> Array | None:
        outer, inner = self._layer.action_space, self._inner_space
        given = self._policy.probabilities(observations, context)
        if given is None or not (
            isinstance(outer, spaces.Discrete) and isinstance(inner, spaces.Discrete)
        ):
            return None
        given = checked_probabilities(given, len(observations), int(outer.n))
        targets = self._layer.function(np.arange(outer.n) + outer.start)
        if not all(map(inner.contains, targets)):
            raise PolicyError(f"{self._layer.name} gives actions outside {inner}: {targets}.")
        return given @ (targets[:, None] == np.arange(inner.n) + inner.start)

    def act(self, observations: Array, context: Context) -> Array:
        return self._layer.function(np.asarray(self._policy.act(observations, context)))
