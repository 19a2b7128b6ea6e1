"""Episodes of a game under any profile, on starts and shocks that depend only on the seed."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from econ_gym.core import Array, Context, Policy, PolicyError, Values
from econ_gym.core.errors import count
from econ_gym.games import Game
from econ_gym.games.strategies import naming
from econ_gym.scoring.rollouts import MAX_PERIODS, MAX_STEPS, n_periods, period_weights

_MOVES_PER_GROUP = 2**16


class Turn(NamedTuple):
    """Moves that are made together: by all agents, or else by one. Arrays end with the episodes."""

    episodes: Array
    period: int
    seats: Array
    #: By seat and episode, as are the action's columns.
    observations: Array
    action: Values
    #: By agent and episode, whoever moved.
    rewards: Array
    is_live: Array
    has_ended: Array


def game_returns(game: Game, profile: Sequence[Policy], episodes: int, seed: int) -> Array:
    """The discounted return by episode and agent."""
    model: Any = game
    require_playable(game, episodes, n_periods(model))
    weights, totals = period_weights(model), np.zeros((episodes, len(game.agents)))
    for turn in turns(game, profile, episodes, weights.size, seed):
        totals[turn.episodes] += weights[turn.period] * np.where(turn.is_live, turn.rewards, 0).T
    return totals


def require_playable(game: Game, episodes: int, length: int) -> None:
    """Refuse a simulation that would not end in hours."""
    if length > MAX_PERIODS or episodes * length * len(game.agents) > MAX_STEPS:
        raise ValueError(
            f"Too long to simulate: {count(episodes)} episodes of {count(length)} periods; the "
            f"limits are {count(MAX_PERIODS)} periods and {count(MAX_STEPS)} moves."
        )


def turns(
    game: Game, profile: Sequence[Policy], episodes: int, length: int, seed: int
) -> Iterator[Turn]:
    """Every turn of episodes of at most `length` periods. A population shares one policy."""
    dynamics, n_agents = game.dynamics, len(game.agents)
    starts, shocks, own = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    remembers = [id(policy) for policy in profile if policy.has_memory]
    if len(set(remembers)) < len(remembers):
        raise PolicyError("A policy with memory can play one seat only: give each agent its own.")
    group = max(_MOVES_PER_GROUP // n_agents, 1)
    seats_of = dynamics.seats_of_roles
    for first in range(0, episodes, group):
        ids = np.arange(first, min(first + group, episodes))
        state, (rng,) = dynamics.start(starts, ids.size), shocks.spawn(1)
        for policy, seats in zip(profile, seats_of, strict=True):
            policy.reset(ids.size * seats.size)
        is_live, ask = ~dynamics.ended(state), partial(_actions, game, profile, own)
        for period in range(length):
            for seat in range(n_agents if dynamics.is_sequential else 1):
                if not is_live.any():
                    break
                if dynamics.is_sequential:
                    seats, seen = np.array([seat]), dynamics.observe(state, seat)[None]
                    later, rewards = dynamics.move(state, seat, action := ask(seat, seen[0]))
                    action = tuple(column[None] for column in action)
                else:
                    seats, seen = np.arange(n_agents), dynamics.observe_all(state)
                    by_role = (seen[rows].reshape(-1, *seen.shape[2:]) for rows in seats_of)
                    columns = zip(*(ask(*pair) for pair in enumerate(by_role)), strict=True)
                    action = tuple(np.concatenate(c).reshape(n_agents, -1) for c in columns)
                    shock = dynamics.shock_law.sample(rng, ids.size)
                    later, rewards = dynamics.step(state, action, shock)
                has_ended = dynamics.ended(later)
                yield Turn(ids, period, seats, seen, action, rewards, is_live, has_ended)
                is_live = is_live & ~has_ended
                # Finished episodes keep their last live state, which every policy can answer.
                pairs = zip(later, state, strict=True)
                state = later if is_live.all() else tuple(np.where(is_live, *p) for p in pairs)


def _actions(
    game: Game, profile: Sequence[Policy], rng: np.random.Generator, seat: int, seen: Array
) -> Values:
    reader, layout = game.dynamics.read_actions[seat], game.dynamics.actions[seat]
    with naming(game.roles[seat]):
        context = Context(rng, lambda: np.ones((len(seen), layout.n_points), dtype=bool))
        try:
            return reader.many(profile[seat].act(seen, context), len(seen))
        except ValueError as error:
            raise PolicyError(str(error)) from None
