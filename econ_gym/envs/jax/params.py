"""A model's parameters as a pytree."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import numpy as np

from econ_gym.core import ParameterError
from econ_gym.core.tracing import fixed_parameters, require_traceable

NO_LIMIT = 2**31 - 1
#: Of a batch of economies, this many are checked in full.
_MOST_CHECKED = 64


@jax.tree_util.register_pytree_with_keys_class
class Params:
    """Every parameter is an attribute. The real-valued ones are the leaves, and the rest static.

    A sequence of numbers is one array.
    """

    def __init__(self, model: Any, max_steps_in_episode: int, leaves: dict[str, Any]) -> None:
        vars(self).update(_model=model, max_steps_in_episode=max_steps_in_episode, _leaves=leaves)

    @classmethod
    def of(cls, model: Any, time_limit: int | None) -> "Params":
        """The model's own."""
        fixed = fixed_parameters(model)
        leaves = {
            name: value if isinstance(value, float) else np.array(value)
            for name, value in model.keyword_values().items()
            if name not in fixed
        }
        return cls(model, time_limit or model.dynamics.horizon or NO_LIMIT, leaves)

    def replace(self, **changes: Any) -> "Params":
        """With other values. These may be traced, or have leading axes for `jax.vmap` to take."""
        limit = changes.pop("max_steps_in_episode", self.max_steps_in_episode)
        if not (isinstance(limit, int | np.integer) and 0 < limit <= NO_LIMIT):
            raise ParameterError(
                f"max_steps_in_episode cannot be traced, and must be at least 1; got {limit!r}."
            )
        leaves = dict(self._leaves)
        for name, value in changes.items():
            require_traceable(self._model, name, "make_jax")
            leaves[name] = _leaf(name, value, np.shape(getattr(self._model, name)))
        changed = Params(self._model, int(limit), leaves)
        if changes:
            changed.models()
        return changed

    def changes(self) -> dict[str, Any]:
        """The leaves that are traced, or differ from the model's own values."""
        return {
            name: leaf
            for name, leaf in self._leaves.items()
            if _is_traced(leaf) or not np.array_equal(leaf, getattr(self._model, name))
        }

    def models(self) -> list[Any]:
        """The checked model at the values that are known: one, or a sample of a batch."""
        model, rows = self._model, {}
        for name, leaf in self.changes().items():
            if not _is_traced(leaf):
                rows[name] = np.reshape(leaf, (-1, *np.shape(getattr(model, name))))
        if any(map(_is_traced, self._leaves.values())):
            # Conditions that tie parameters together cannot be judged without all of them.
            for keyword in model.keywords():
                list(map(keyword.accept, rows.get(keyword.name, ())[:_MOST_CHECKED]))
            return [model]
        n = max(map(len, rows.values()), default=0)
        return [
            model.from_keywords(
                **model.keyword_values() | {k: v[i % len(v)] for k, v in rows.items()}
            )
            for i in np.unique(np.linspace(0, n - 1, min(n, _MOST_CHECKED), dtype=int))
        ] or [model]

    def tree_flatten_with_keys(self) -> tuple[list[Any], Any]:
        leaves = [(jax.tree_util.GetAttrKey(name), leaf) for name, leaf in self._leaves.items()]
        return leaves, (_Static(self._model), self.max_steps_in_episode, tuple(self._leaves))

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> "Params":
        return cls(static[0].model, static[1], dict(zip(static[2], leaves, strict=True)))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self._model.keyword_values():
            return self._leaves.get(name, getattr(self._model, name))
        raise AttributeError(f"There is no parameter {name!r}.")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Parameters are frozen: use params.replace({name}=...).")

    def __repr__(self) -> str:
        names = [*self._model.keyword_values(), "max_steps_in_episode"]
        return f"Params({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sealed:
    """Takes the place of the parameters on a task.

    A drawn economy travels as bytes, so that no agent reads or differentiates it by accident.
    """

    max_steps_in_episode: int = field(metadata={"static": True})
    #: The name and the shape of each drawn value.
    _layout: tuple[tuple[str, tuple[int, ...]], ...] = field(
        default=(), repr=False, metadata={"static": True}
    )
    _bytes: tuple[Any, ...] = field(default=(), repr=False)

    replace = replace

    @classmethod
    def of(cls, time_limit: int, drawn: dict[str, Any]) -> Self:
        """With these values in place of the environment's own."""
        precision = jax.dtypes.canonicalize_dtype(float)
        layout = tuple((name, np.shape(value)) for name, value in drawn.items())
        arrays = (np.array(value, precision).reshape(-1, 1) for value in drawn.values())
        return cls(time_limit, layout, tuple(array.view(np.uint8) for array in arrays))

    def changes(self) -> dict[str, Any]:
        """The drawn values, for the environment."""
        return {
            name: jax.lax.bitcast_convert_type(raw, f"float{8 * raw.shape[-1]}").reshape(shape)
            for (name, shape), raw in zip(self._layout, self._bytes, strict=True)
        }


class _Static:
    """A model in a pytree's structure. Its parameters may be arrays, which have no hash."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Static) and is_same_model(self.model, other.model)

    def __hash__(self) -> int:
        return hash(type(self.model))


def is_same_model(first: Any, second: Any) -> bool:
    """Whether two models have one class and equal parameters."""
    if first is second or type(first) is not type(second):
        return first is second
    pairs = zip(first.keyword_values().values(), second.keyword_values().values(), strict=True)
    return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)


def _is_traced(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer)


def _leaf(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    is_traced = any(map(_is_traced, jax.tree.leaves(value)))
    try:
        array = (jax.numpy if is_traced else np).asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError(f"{name} must be made of real numbers; got {value!r}.") from None
    if array.shape[array.ndim - len(shape) :] != shape:
        raise ParameterError(
            f"The length of {name} fixes a size and cannot be traced: it has shape {shape}; got "
            f"shape {array.shape}. Give it to make_jax as a keyword."
        )
    return array if is_traced or array.ndim else float(array)
