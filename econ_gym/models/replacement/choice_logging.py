"""The logs of dynamic discrete choice: an optimiser acts on taste shocks that go unrecorded."""

from functools import partial

from econ_gym.core import Model, Rule, Values
from econ_gym.core.log_design import LoggingPolicy
from econ_gym.oracles.cache import oracle_of


def optimal_choices(model: Model) -> LoggingPolicy:
    """The optimal policy. Its choice probabilities are what an estimator has to find."""
    return LoggingPolicy(Rule(model, partial(_best_action, model)), hidden=("propensity",))


def unrecorded(model: Model) -> tuple[str, ...]:
    """The taste shocks, and the rewards that hold them."""
    dynamics = model.dynamics
    return ("reward", *(dynamics.shock_law.names[i] for i in dynamics.taste_shocks))


def _best_action(model: Model, observation: Values) -> Values:
    return oracle_of(model).batch_action(observation)
