"""Tasks' compiled environments. One whose run is over goes to the next run on the same model.

JAX knows an environment by its identity, so that run finds its code compiled already.
"""

from collections import deque
from typing import Any, NamedTuple

from econ_gym.benchmark.budget import Meter
from econ_gym.core.errors import needs_extra
from econ_gym.core.tracing import fixed_parameters
from econ_gym.envs.backends import make_jax

with needs_extra("jax"):
    from econ_gym.envs.jax.counting import step_counter, wait_for_counts
    from econ_gym.envs.jax.params import Params, Sealed, is_same_model

#: Enough for the economies of a search, which all its trials meet.
_MOST_KEPT = 32


class _Terms(NamedTuple):
    time_limit: int | None
    reads_model: bool
    is_shared: bool


class _Loan:
    """An environment, and the meter that hears of its steps for now."""

    def __init__(self, model: Any, terms: _Terms, meter: Meter) -> None:
        self.model, self.terms, self.meter = model, terms, meter
        limit = -1 if terms.time_limit is None else terms.time_limit
        env, _ = make_jax(model, max_episode_steps=limit)
        counter = step_counter(lambda steps: self.meter.add(steps))
        self.env = env.for_task(counter, terms.reads_model, terms.is_shared)


_loans: deque[_Loan] = deque(maxlen=_MOST_KEPT)


def metered_jax_env(
    model: Any, time_limit: int | None, reads_model: bool, meter: Meter, is_shared: bool = False
) -> Any:
    """An environment whose steps count on this meter."""
    meter.wait_with(wait_for_counts)
    terms = _Terms(time_limit, reads_model, is_shared)
    for loan in _loans:
        is_free = loan.meter is meter or loan.meter.is_closed
        if is_free and loan.terms == terms and is_same_model(loan.model, model):
            loan.meter = meter
            return loan.env
    _loans.append(_Loan(model, terms, meter))
    return _loans[-1].env


def shared_jax_env(
    usual: Any, model: Any, drawn: dict[str, Any], time_limit: int | None, meter: Meter
) -> tuple[Any, Any] | None:
    """The environment of the `usual` model, and parameters that make it the `drawn` one.

    None if the draw changes what shapes the compiled code.
    """
    if drawn.keys() & fixed_parameters(usual) or _outline(model) != _outline(usual):
        return None
    limit = Params.of(usual, time_limit).max_steps_in_episode
    return metered_jax_env(usual, time_limit, False, meter, True), Sealed.of(limit, drawn)


def _outline(model: Any) -> tuple[Any, ...]:
    dynamics = model.dynamics
    layouts = dynamics.state, dynamics.observation, dynamics.action
    return *(layout.space() for layout in layouts), dynamics.horizon
