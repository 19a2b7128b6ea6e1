"""The question that goes with a log."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from econ_gym.core import Array, Context, Model, Policy, PolicyError, RandomPolicy
from econ_gym.core.errors import count
from econ_gym.core.inputs import read_observations
from econ_gym.core.policy import checked_probabilities
from econ_gym.scoring.rollouts import read_actions

Kind = Literal["policy", "value", "parameters", "cutoffs", "ranking"]

_MAX_PROBABILITIES = 200_000_000


class KnownPolicy(Policy):
    """A policy that estimators may ask about: called on rows of a log's state columns, it gives
    each action's probability. It shows nothing of the model.
    """

    in_natural_units = True

    def __init__(self, policy: Policy, model: Model) -> None:
        if policy.has_memory or not model.dynamics.action.is_finite:
            raise PolicyError("Importance weights need finite actions and a policy with no memory.")
        self._policy, self._model = policy, model
        self.plays_one_at_a_time = policy.plays_one_at_a_time

    def __call__(self, states: ArrayLike) -> Array:
        dynamics, layout = self._model.dynamics, self._model.dynamics.observation
        rows = np.asarray(states)
        if rows.shape[1:] == (1,) and not layout.shape:
            rows = rows[:, 0]
        seen, is_batch = read_observations(layout, rows)
        rng = np.random.default_rng(0)
        fresh = rng.bit_generator.state
        context = Context(rng, partial(dynamics.masks, dynamics.state_behind(seen)))
        observations, n_actions = layout.points(seen), dynamics.action.n_points
        n = len(observations)
        if n * n_actions > _MAX_PROBABILITIES:
            raise PolicyError(
                f"Too many probabilities: {count(n)} rows of {count(n_actions)} actions; the limit "
                f"is {count(_MAX_PROBABILITIES)}."
            )
        given = self._policy.probabilities(observations, context)
        if isinstance(self._policy, RandomPolicy):
            given = np.full((n, n_actions), 1 / n_actions)
        elif given is None:
            chosen = self._chosen(observations, context)
            is_steady = not self._policy.plays_one_at_a_time or np.array_equal(
                chosen, self._chosen(observations[::-1], context)[::-1]
            )
            if not is_steady or rng.bit_generator.state != fresh:
                raise PolicyError(
                    "The policy is random or has memory. Give its probabilities, as a table or an "
                    "econ_gym.Policy."
                )
            given = chosen[:, None] == np.arange(n_actions)
        chances = checked_probabilities(given, n, n_actions)
        return chances if is_batch else chances[0]

    def probabilities(self, observations: Array, context: Context) -> Array | None:
        return self._policy.probabilities(observations, context)

    def act(self, observations: Array, context: Context) -> Array:
        return self._policy.act(observations, context)

    def _chosen(self, observations: Array, context: Context) -> Array:
        actions = self._policy.act(observations, context)
        columns = read_actions(self._model, actions, len(observations))
        return self._model.dynamics.action.index(columns)


@dataclass(frozen=True)
class Estimand:
    """What a logged-data task asks for. It never holds the answer.

    By `kind`, an agent returns:

    - "policy": anything that `evaluate` takes.
    - "value": an `Estimate` or a number, for the expected discounted return of `policy`.
    - "parameters", "cutoffs": an `Estimate` or a number for each of `names`, by name or in order.
    - "ranking": all of `names`, the best first, or an estimated value for each by name.
    """

    kind: Kind
    names: tuple[Any, ...] = ()
    #: The policy that is to be valued.
    policy: KnownPolicy | None = None
    #: The policies that are to be ranked, by name.
    candidates: dict[str, KnownPolicy] = field(default_factory=dict)
    #: What the analyst is told, such as the model's other keywords.
    known: dict[str, Any] = field(default_factory=dict)
