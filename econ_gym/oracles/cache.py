"""Each model is solved at most once."""

import pickle
import weakref
from collections import deque
from collections.abc import Hashable

from econ_gym.core import Model, Oracle, OracleError

# An oracle lives as long as a model that asked for it, or while it is among the most recent.
_solved: "weakref.WeakValueDictionary[Hashable, Oracle]" = weakref.WeakValueDictionary()
_recent: deque[Oracle] = deque(maxlen=8)


def oracle_of(model: Model) -> Oracle:
    """The model's own oracle or the default one, shared by all models with equal parameters."""
    if "_oracle" not in vars(model):
        key = _key(model)
        oracle = _solved.get(key)
        if oracle is None:
            oracle = _solved[key] = model.make_oracle() or _default_oracle(model)
            _recent.append(oracle)
        vars(model)["_oracle"] = oracle
    return vars(model)["_oracle"]


def _default_oracle(model: Model) -> Oracle:
    from econ_gym.oracles.finite import EnumeratedOracle, LogitOracle
    from econ_gym.oracles.outcomes import NotFiniteError

    try:
        return LogitOracle(model) if model.dynamics.taste_shocks else EnumeratedOracle(model)
    except NotFiniteError as error:
        raise OracleError(f"{error} Give the model its own oracle with `make_oracle`.") from None


def _key(model: Model) -> Hashable:
    values = tuple(model.keyword_values().values())
    try:
        hash(values)
    except TypeError:
        # Arrays and lists as parameters are compared by content.
        return type(model), pickle.dumps(values)
    return type(model), values
