"""Playing episodes side by side, and writing down every column, the hidden ones too."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from econ_gym.core import Array, Context, Model, ModelError, Policy, RandomPolicy, Values
from econ_gym.core.layout import select
from econ_gym.core.log_design import InformedRule, LoggingPolicy
from econ_gym.core.policy import checked_probabilities, draw_actions
from econ_gym.scoring.rollouts import read_actions

Columns = dict[str, Array]

_OWN_NAMES = {"episode", "period", "rule", "action", "reward", "cost", "propensity"}
_OWN_NAMES |= {"terminated", "truncated", "pair", "segment", "preferred"}
#: Enough to spread NumPy's overhead, and few enough that a group stays in the cache.
_EPISODES_PER_GROUP = 4096
_PROBES = 2048


def observation_columns(model: Model) -> list[str]:
    """The column of each entry of the observation: its own name, unless a log needs that one."""
    dynamics = model.dynamics
    names = [f"state_{name}" if name in _OWN_NAMES else name for name in dynamics.observation.names]
    return names if dynamics.horizon is None else ["period", *names[1:]]


def action_columns(model: Model) -> list[str]:
    """`action`, or one column for each of several coordinates."""
    names = model.dynamics.action.names
    return ["action"] if len(names) == 1 else [f"action_{name}" for name in names]


class Recorder:
    """Episodes of at most `n_periods`, on starts and shocks that are the same for every policy.

    Runs of `sharing` episodes start from one state.
    """

    def __init__(
        self, model: Model, policy: LoggingPolicy, n_periods: int, seed: int, sharing: int = 1
    ) -> None:
        self._model, self._dynamics, self._policy = model, model.dynamics, policy
        self._n_periods, self._seed, self._sharing = n_periods, seed, sharing
        self._extra_columns = model.log_design().columns
        self._seen_names, self._action_names = observation_columns(model), action_columns(model)

    def record(self, episodes: int) -> Columns:
        """One row per step, by episode and period. `propensity` is there only if it is known."""
        policy = self._policy
        alone = policy.plays_one_at_a_time and policy.has_memory
        columns = self._record(episodes, alone)
        is_unknown = np.isnan(columns["propensity"])
        can_count = self._dynamics.action.is_finite
        if is_unknown.any() and (can_count or policy.plays_one_at_a_time):
            if not policy.has_memory and self._answers_again(columns, np.flatnonzero(is_unknown)):
                columns["propensity"][is_unknown] = 1.0 if can_count else np.nan
            elif policy.plays_one_at_a_time and not alone:
                # A plain function with a memory has just shared it between episodes.
                columns = self._record(episodes, alone=True)
        if np.isnan(columns["propensity"]).any():
            del columns["propensity"]
        return columns

    def _record(self, episodes: int, alone: bool) -> Columns:
        columns: Columns = {}
        n_rows = 0
        for part in filter(None, self._parts(episodes, alone)):
            rows = slice(n_rows, n_rows := n_rows + part["episode"].size)
            for name, values in part.items():
                if name not in columns:
                    # Room for the longest episodes costs nothing until it is written to.
                    columns[name] = np.empty(episodes * self._n_periods, values.dtype)
                elif not np.can_cast(values.dtype, columns[name].dtype):
                    columns[name] = columns[name].astype(values.dtype)
                columns[name][rows] = values
        if not n_rows:
            raise ValueError("Every episode ended at its start, so there is nothing to log.")
        return {name: column[:n_rows] for name, column in columns.items()}

    def _parts(self, episodes: int, alone: bool) -> Iterator[Columns]:
        streams = np.random.SeedSequence(self._seed).spawn(4)
        starts, shocks, rules, self._rng = map(np.random.default_rng, streams)
        for first in range(0, episodes, _EPISODES_PER_GROUP):
            n = min(_EPISODES_PER_GROUP, episodes - first)
            start = self._dynamics.start(starts, n)
            start = select(start, np.arange(n) // self._sharing * self._sharing)
            rule, ids = rules.integers(len(self._policy.rules), size=n), first + np.arange(n)
            (rng,) = shocks.spawn(1)
            path = (self._dynamics.shocks(rng, n) for _ in range(self._n_periods + 1))
            if not alone:
                yield self._play(ids, rule, start, path)
                continue
            drawn = list(path)
            for row in map(slice, range(n), range(1, n + 1)):
                own = map(partial(select, rows=row), drawn)
                yield self._play(ids[row], rule[row], select(start, row), own)

    def _play(self, ids: Array, rule: Array, state: Values, path: Iterator[Values]) -> Columns:
        dynamics, n = self._dynamics, ids.size
        players = [
            (player, slice(None) if len(self._policy.rules) == 1 else np.flatnonzero(rule == k))
            for k, player in enumerate(self._policy.rules)
            if (rule == k).any()
        ]
        for player, rows in players:
            if isinstance(player, Policy):
                player.reset(ids[rows].size)
        shock, reward, is_live = next(path), None, ~dynamics.ended(state)
        steps, live = [], []
        for period, next_shock in enumerate(path):
            if not is_live.any():
                break
            action, propensity = self._choose(players, state, shock, reward)
            next_state, reward = dynamics.step(state, action, shock)
            ended = dynamics.ended(next_state)
            row = {"episode": ids, "period": np.full(n, period)}
            if len(self._policy.rules) > 1:
                row["rule"] = rule
            row |= self._seen(state, shock, "")
            row |= zip(self._action_names, action, strict=True)
            later = {"reward": reward}
            if dynamics.has_cost:
                later["cost"] = dynamics.cost(state, action, shock)
            later |= self._seen(next_state, next_shock, "next_")
            later |= {"propensity": propensity, "terminated": ended}
            later["truncated"] = ~ended & (period == self._n_periods - 1)
            extra = self._extra_columns(state, action, shock) if self._extra_columns else {}
            for name in extra.keys() & (row.keys() | later.keys()):
                raise ModelError(f"The extra log column {name!r} has the name of another column.")
            steps.append(row | {name: np.full(n, value) for name, value in extra.items()} | later)
            live.append(is_live)
            if dynamics.can_end:
                is_live = is_live & ~ended
            if not is_live.all():
                # Finished episodes keep their last live state, which every policy can answer.
                pairs = zip(next_state, state, strict=True)
                next_state = tuple(np.where(is_live, new, old) for new, old in pairs)
            state, shock = next_state, next_shock
        if not steps:
            return {}
        is_kept = np.array(live).T.ravel()
        kept = slice(None) if is_kept.all() else is_kept
        return {name: np.array([s[name] for s in steps]).T.ravel()[kept] for name in steps[0]}

    def _seen(self, state: Values, shock: Values, prefix: str) -> Columns:
        entries = [e for column in self._dynamics.seen(state, shock) for e in np.atleast_2d(column)]
        named = zip(self._seen_names, entries, strict=True)
        return {prefix + name: entry for name, entry in named if name != "period"}

    def _choose(
        self,
        players: list[tuple[Policy | InformedRule, slice | Array]],
        state: Values,
        shock: Values,
        reward: Array | None,
    ) -> tuple[Values, Array]:
        layout, n = self._dynamics.action, state[0].shape[-1]
        action = tuple(np.empty(n, float if layout.form == "box" else np.int64) for _ in layout)
        propensity = np.empty(n)
        for player, rows in players:
            paid = reward[rows] if reward is not None and self._model.shows_rewards else None
            own, propensity[rows] = self._ask(
                player, select(state, rows), select(shock, rows), paid
            )
            for column, values in zip(action, own, strict=True):
                column[rows] = values
        return action, propensity

    def _ask(
        self, player: Policy | InformedRule, state: Values, shock: Values, paid: Array | None
    ) -> tuple[Values, Array | float]:
        """The actions and their probabilities, NaN where those are not known."""
        dynamics, layout, n = self._dynamics, self._dynamics.action, state[0].shape[-1]
        if isinstance(player, Policy):
            observations = dynamics.observe(state, shock)
            context = Context(self._rng, partial(dynamics.masks, state), paid)
            # A policy that remembers its own actions has to be the one that draws them.
            must_act = player.has_memory and type(player).act is not Policy.act
            is_random = isinstance(player, RandomPolicy)
            skips = must_act or is_random or layout.form != "discrete"
            given = None if skips else player.probabilities(observations, context)
            if given is None:
                action = read_actions(self._model, player.act(observations, context), n)
                size = layout.n_points if layout.is_finite else math.prod(layout.high - layout.low)
                return action, 1 / size if is_random and size else np.nan
        else:
            given = player(state, shock)
        chances = checked_probabilities(given, n, layout.n_points)
        drawn = draw_actions(chances, self._rng)
        return layout.at(drawn), chances[np.arange(n), drawn]

    def _answers_again(self, columns: Columns, rows: Array) -> bool:
        """Whether the policy repeats its actions in another order, and draws no random number."""
        dynamics, layout = self._dynamics, self._dynamics.observation
        rng = np.random.default_rng(0)
        rows = np.concatenate([rows[:_PROBES], rng.choice(rows, _PROBES)])
        fresh = rng.bit_generator.state
        rule = columns["rule"][rows] if "rule" in columns else np.zeros(rows.size, dtype=int)
        for k in np.unique(rule):
            own, player = rows[rule == k], self._policy.rules[k]
            assert isinstance(player, Policy)
            entries = np.stack([columns[name][own] for name in self._seen_names], axis=1)
            seen = layout.columns(entries.reshape(-1, *layout.shape))
            context = Context(rng, partial(dynamics.masks, dynamics.state_behind(seen)))
            again = read_actions(self._model, player.act(layout.points(seen), context), own.size)
            if not np.allclose(again, [columns[name][own] for name in self._action_names], 1e-9, 0):
                return False
        return rng.bit_generator.state == fresh
