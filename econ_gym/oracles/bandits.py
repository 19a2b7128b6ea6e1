"""The oracle of a bandit: a model in which no action changes what later rounds can pay."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from econ_gym.core import Array, ConstantPolicy, Model, Oracle, Policy, RandomPolicy, Values


def annuity(discount: float, periods: Any) -> Any:
    """The present value of 1 in each of this many periods."""
    return 1.0 * periods if discount == 1 else (1 - discount**periods) / (1 - discount)


class BanditOracle(Oracle):
    """Plays the arm with the highest mean in every round.

    `mean_rewards` has an entry for each arm. With `context_chances` it has a row for each context,
    which is drawn anew every round and follows the period in the observation.
    """

    kind = "exact"

    def __init__(
        self, model: Model, mean_rewards: ArrayLike, context_chances: ArrayLike = (1.0,)
    ) -> None:
        super().__init__(model)
        self._means, chances = np.atleast_2d(mean_rewards), np.asarray(context_chances)
        self._best_means, self._best_arms = self._means.max(axis=1), self._means.argmax(axis=1)
        #: The mean reward of a round under each constant action.
        self.mean_rewards = chances @ self._means
        #: The mean reward of a round under optimal play.
        self.best_mean_reward = float(chances @ self._best_means)
        self._rounds = annuity(model.discount, model.dynamics.horizon)
        self.start_value = self._rounds * self.best_mean_reward

    def batch_value(self, observation: Values) -> Array:
        return self._best_means[self._context(observation)] + self._later(observation)

    def batch_action(self, observation: Values) -> Values:
        return (self._best_arms[self._context(observation)],)

    def batch_q_value(self, observation: Values, action: Values) -> Array:
        return self._means[self._context(observation), action[0]] + self._later(observation)

    def batch_loss(self, observation: Values, action: Values) -> Array:
        context = self._context(observation)
        return self._best_means[context] - self._means[context, action[0]]

    def policy_value(self, policy: Policy) -> float | None:
        if isinstance(policy, RandomPolicy):
            return float(self._rounds * self.mean_rewards.mean())
        if isinstance(policy, ConstantPolicy):
            (arm,) = self.model.dynamics.read_action.one(policy.action)
            return float(self._rounds * self.mean_rewards[arm])
        return None

    def _context(self, observation: Values) -> Array:
        return observation[1] if len(self._means) > 1 else np.zeros_like(observation[0])

    def _later(self, observation: Values) -> Array:
        discount, rounds_left = self.model.discount, self.model.dynamics.horizon - observation[0]
        return discount * annuity(discount, rounds_left - 1) * self.best_mean_reward
