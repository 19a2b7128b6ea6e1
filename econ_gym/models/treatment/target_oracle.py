"""The oracle of a finite model whose logs serve to value a target policy."""

from functools import cached_property

import numpy as np

from econ_gym.core import Context, TablePolicy
from econ_gym.oracles.finite import EnumeratedOracle
from econ_gym.oracles.tables import enumerated_value


class TargetOracle(EnumeratedOracle):
    """Lists every state, action and shock, then runs policy iteration or backward induction."""

    @cached_property
    def target_policy_value(self) -> float:
        """The estimand: the target policy's expected discounted return from the start law."""
        target, states = self.model.log_design().target, self.model.dynamics.state
        assert target is not None
        points = states.points(states.at(np.arange(states.n_points)))
        context = Context(np.random.default_rng(0))
        chances = target.probabilities(points, context)
        rows = target.act(points, context) if chances is None else chances
        return enumerated_value(self.model, TablePolicy(states, rows, chances is not None))
