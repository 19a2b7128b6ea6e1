"""A finite model's outcomes as gambles, for the objectives that weigh them one by one."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from econ_gym.core import Array, Model, OracleError, ParameterError, RewardNoise, Uniform
from econ_gym.core.errors import suggest
from econ_gym.oracles.outcomes import require_few_outcomes, step_outcomes
from econ_gym.solvers.gambles import Gambles

MAX_OUTCOMES = 5_000_000


def tabulate_gambles(model: Model, pairs: Array, shocks: Sequence[str] | None = None) -> Gambles:
    """A gamble for each numbered state-action pair; an ending pays 0 and is never left.

    If `shocks` are named, an outcome is a draw of those, and the other shocks are averaged out.
    """
    dynamics = model.dynamics
    kept = _kept_shocks(model, shocks)
    require_few_outcomes(model, pairs.size, MAX_OUTCOMES)
    states, actions = np.divmod(pairs, dynamics.action.n_points)
    has_ended = dynamics.ended(dynamics.state.at(states))
    (live,), (final,) = np.nonzero(~has_ended), np.nonzero(has_ended)
    nothing = np.zeros(final.size)
    parts = [(final, nothing + 1, states[final], nothing, *[nothing for _ in kept or ()])]
    given = dynamics.state.at(states[live]), dynamics.action.at(actions[live])
    for part in step_outcomes(model, *given):
        successor, draws = (
            dynamics.state.index(part.next_state),
            [part.shock[i] for i in kept or ()],
        )
        parts.append((live[part.pair], part.probability, successor, part.reward, *draws))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    gamble, chance, successor, reward, *draws = (column[columns[1] > 0] for column in columns)

    keys = [gamble, *([successor, reward] if kept is None else draws)]
    order = np.lexsort(keys[::-1])
    is_new = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
    outcome, firsts = np.cumsum(is_new) - 1, order[is_new]
    probabilities = np.bincount(outcome, chance[order])
    share = chance[order] / probabilities[outcome]
    rewards = reward[firsts] if kept is None else np.bincount(outcome, share * reward[order])
    shape = (firsts.size, dynamics.state.n_points)
    transitions = sparse.csr_array((share, (outcome, successor[order])), shape=shape)
    return Gambles(np.bincount(gamble[firsts]), probabilities, rewards, transitions)


def _kept_shocks(model: Model, shocks: Sequence[str] | None) -> list[int] | None:
    """The positions of the named shocks, or None for all of them."""
    joint, name = model.dynamics.shock_law, type(model).__name__
    for shock in shocks or ():
        if shock not in joint.names:
            raise ParameterError(f"{name} has no shock {shock!r}. {suggest(shock, joint.names)}")
    kept = [i for i, shock in enumerate(joint.names) if shocks is None or shock in shocks]
    for i in kept:
        law = joint.laws[i]
        if isinstance(law, RewardNoise) and law.std > 0:
            raise OracleError(
                f"The reward of {name} has the normal noise {joint.names[i]!r}, whose risk "
                "cannot be listed outcome by outcome."
            )
        if isinstance(law, Uniform) and len(kept) < len(joint.names):
            raise OracleError(
                f"What the Uniform shock {joint.names[i]!r} brings may depend on the other "
                "shocks, so it can be doubted only with all of them."
            )
    return None if len(kept) == len(joint.names) else kept
