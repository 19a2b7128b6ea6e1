"""Games as OpenSpiel games. Importing this registers "econ_gym_cournot" and its like.

Any sequential game with `Discrete` actions can cross, and any game of one simultaneous move.
OpenSpiel does not discount, so its final payoffs are the discounted returns.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from econ_gym.core import Array, Game, Policy, Values, require_size
from econ_gym.core.errors import needs_extra
from econ_gym.core.layout import select
from econ_gym.core.parameters import Keyword
from econ_gym.envs.lookup import model_of
from econ_gym.oracles.one_shot import is_one_shot, payoff_tensor

with needs_extra("baselines"):
    import pyspiel

__all__ = ["from_open_spiel", "to_open_spiel"]

_BUILT_IN = ("Cournot-v0", "Bertrand-v0", "KuhnPoker-v0", "Screening-v0")
_MAX_HISTORIES = 1_000_000
#: OpenSpiel has no sequences as parameters, so `prices=[1, 2]` is `prices_list="1;2;"`.
_LIST = "_list"

_classes: dict[str, Any] = {}


def to_open_spiel(game: Any, turn_based: bool = False, **keywords: Any) -> Any:
    """The OpenSpiel game of an environment, a `Game`, or an id with keywords.

    With `turn_based`, simultaneous moves are made one by one and unseen, as CFR needs.
    """
    model = model_of(game, **keywords)
    if not (isinstance(model, Game) and (model.dynamics.is_sequential or is_one_shot(model))):
        raise ValueError(
            f"{type(model).__name__} cannot be an OpenSpiel game: that takes a sequential game, "
            "or one simultaneous move without chance."
        )
    name = _register(model)
    converted = pyspiel.load_game(name, _parameters(model))
    if turn_based and not model.dynamics.is_sequential:
        return pyspiel.convert_to_turn_based(converted)
    return converted


def from_open_spiel(game: Any, policy: Any, **keywords: Any) -> dict[str, Policy]:
    """The profile that an OpenSpiel policy plays in `to_open_spiel(game, turn_based=True)`."""
    model = model_of(game, **keywords)
    sets = [model.information_sets(agent) for agent in model.agents]
    pairs = zip(sets, model.dynamics.actions, strict=True)
    tables = [np.zeros((len(own), actions.n_points)) for own, actions in pairs]
    for state, seat, row in _one_state_per_set(model, to_open_spiel(model, turn_based=True)):
        # OpenSpiel's compiled policies take no player.
        arguments = (state,) if isinstance(policy, pyspiel.Policy) else (state, seat)
        for action, probability in policy.action_probabilities(*arguments).items():
            tables[seat][row, action] = probability
    return {
        agent: model.table_policy(seat, tables[seat].reshape(*sets[seat].shape, -1))
        for seat, agent in enumerate(model.agents)
    }


def _one_state_per_set(model: Game, converted: Any) -> Iterator[tuple[Any, int, int]]:
    pending, seen = [converted.new_initial_state()], set()
    is_sequential = model.dynamics.is_sequential
    while pending:
        state = pending.pop()
        if state.is_terminal():
            continue
        if (seat := state.current_player()) >= 0:
            sets = model.information_sets(model.agents[seat])
            row = int(sets.index(state.observation(seat)[None])[0]) if is_sequential else 0
            if (seat, row) not in seen:
                seen.add((seat, row))
                yield state, seat, row
        pending += map(state.child, state.legal_actions()[: None if is_sequential else 1])


@dataclass(frozen=True)
class _Level:
    """All histories of one length."""

    state: Values
    returns: Array
    #: Where each history's children begin on the next level, or -1 if it is over.
    children: Array


class _Game(pyspiel.Game):
    model_class: ClassVar[type[Game]]

    def __init__(self, params: dict[str, Any] | None = None) -> None:
        self.model = model = self.model_class.from_keywords(**_keywords(params or {}))
        dynamics = model.dynamics
        if dynamics.is_sequential:
            self.levels, self.starts = _levels(model)
            returns = np.hstack([level.returns[:, level.children < 0] for level in self.levels])
        else:
            self.payoffs = payoff_tensor(model)
            returns = self.payoffs.reshape(dynamics.n_agents, -1)
        is_zero_sum = not returns.sum(axis=0).any()
        info = pyspiel.GameInfo(
            num_distinct_actions=max(layout.n_points for layout in dynamics.actions),
            max_chance_outcomes=len(self.starts) if dynamics.is_sequential else 0,
            num_players=dynamics.n_agents,
            min_utility=float(returns.min()),
            max_utility=float(returns.max()),
            utility_sum=0.0 if is_zero_sum else None,
            max_game_length=len(self.levels) - 1 if dynamics.is_sequential else 1,
        )
        #: By history and seat: an observation's tensor and text.
        self.views: dict[tuple[Any, int], tuple[Array, str]] = {}
        super().__init__(_game_type(model, is_zero_sum), info, params or {})

    def new_initial_state(self) -> Any:
        return (_TreeState if self.model.dynamics.is_sequential else _OneShotState)(self)

    def max_chance_nodes_in_history(self) -> int:
        return int(self.model.dynamics.is_sequential)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> Any:
        if params:
            raise ValueError(f"These observers take no parameters; got {params}.")
        return _Observer(self)

    def __reduce__(self) -> tuple[Any, ...]:
        # OpenSpiel's own pickles drop whatever a Python game holds.
        return to_open_spiel, (self.model,)


class _State(pyspiel.State):
    """Holds plain numbers alone, since OpenSpiel copies a state's attributes at every move."""

    place: Any = None

    def is_terminal(self) -> bool:
        return self.current_player() == pyspiel.PlayerId.TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return list(range(self.get_game().model.dynamics.actions[player].n_points))

    def _action_to_string(self, player: int, action: int) -> str:
        if player == pyspiel.PlayerId.CHANCE:
            return f"start {action}"
        (coordinate,) = self.get_game().model.dynamics.actions[player]
        return coordinate.show(action)

    def __str__(self) -> str:
        return self.history_str()


class _TreeState(_State):
    """Its `place` is a level and a row, after one move of chance that draws the whole start."""

    def current_player(self) -> int:
        if self.place is None:
            return pyspiel.PlayerId.CHANCE
        game, (depth, row) = self.get_game(), self.place
        is_over = game.levels[depth].children[row] < 0
        return pyspiel.PlayerId.TERMINAL if is_over else depth % game.model.dynamics.n_agents

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return list(enumerate(self.get_game().starts.tolist()))

    def _apply_action(self, action: int) -> None:
        if action not in self.legal_actions():
            raise ValueError(f"{action} is not among the actions {self.legal_actions()}.")
        if self.place is None:
            self.place = 0, action
        else:
            depth, row = self.place
            self.place = depth + 1, self.get_game().levels[depth].children.item(row) + action

    def returns(self) -> list[float]:
        if not self.is_terminal():
            return [0.0] * self.num_players()
        return self.get_game().levels[self.place[0]].returns[:, self.place[1]].tolist()

    def observation(self, seat: int) -> Any:
        """What the agent observes in econ_gym's own environment."""
        game, (depth, row) = self.get_game(), self.place
        return game.model.dynamics.observe(select(game.levels[depth].state, [row]), seat)[0]


class _OneShotState(_State):
    """Its `place` is the joint action, once it is made."""

    def current_player(self) -> int:
        return pyspiel.PlayerId.SIMULTANEOUS if self.place is None else pyspiel.PlayerId.TERMINAL

    def _apply_actions(self, actions: list[int]) -> None:
        self.place = tuple(actions)

    def returns(self) -> list[float]:
        if self.place is None:
            return [0.0] * self.num_players()
        return self.get_game().payoffs[:, *self.place].tolist()


class _Observer:
    """An agent's observation is its information state too. `Discrete` ones become one-hot."""

    def __init__(self, game: _Game) -> None:
        self._space = game.model.dynamics.observation.space()
        self.tensor = np.zeros(spaces.flatdim(self._space), dtype=np.float32)
        self.dict = {"observation": self.tensor}

    def set_from(self, state: Any, player: int) -> None:
        self.tensor[:] = self._view(state, player)[0]

    def string_from(self, state: Any, player: int) -> str:
        return self._view(state, player)[1]

    def _view(self, state: Any, seat: int) -> tuple[Array, str]:
        game = state.get_game()
        agent, layout = game.model.agents[seat], game.model.dynamics.observation
        if not isinstance(state, _TreeState):
            return np.ones(1), agent
        if state.place is None:
            return np.zeros(1), f"{agent} before the start"
        if (state.place, seat) not in game.views:
            observation = state.observation(seat)
            entries = zip(layout.names, np.ravel(observation).tolist(), strict=True)
            text = " ".join([agent, *(f"{name}={value:.9g}" for name, value in entries if value)])
            game.views[state.place, seat] = spaces.flatten(self._space, observation), text
        return game.views[state.place, seat]


def _levels(model: Any) -> tuple[list[_Level], Array]:
    """The histories of a sequential game by length, and the chance of each start."""
    dynamics = model.dynamics
    levels: list[_Level] = []
    state, starts = dynamics.starts(_MAX_HISTORIES)
    returns, n_histories = np.zeros((dynamics.n_agents, starts.size)), 0
    while True:
        period, seat = divmod(len(levels), dynamics.n_agents)
        goes_on, n_actions = ~dynamics.ended(state), dynamics.actions[seat].n_points
        children = np.where(goes_on, (goes_on.cumsum() - 1) * n_actions, -1)
        levels.append(_Level(state, returns, children))
        if not goes_on.any():
            return levels, starts
        n_histories += goes_on.sum() * n_actions
        require_size("histories or more", n_histories, _MAX_HISTORIES)
        rows = np.flatnonzero(goes_on).repeat(n_actions)
        actions = np.arange(rows.size) % n_actions
        state, rewards = dynamics.move(select(state, rows), seat, (actions,))
        returns = returns[:, rows] + model.discount**period * rewards


def _name(model: Game) -> str:
    return "econ_gym_" + re.sub(r"(?<!^)(?=[A-Z])", "_", type(model).__name__).lower()


def _game_type(model: Game, is_zero_sum: bool = False) -> Any:
    kinds, in_turn = pyspiel.GameType, model.dynamics.is_sequential
    defaults: dict[str, Any] = {}
    for keyword in model.keywords():
        if isinstance(keyword.default, int | float | str):
            defaults[keyword.name] = keyword.accept(keyword.default)
        if _takes_sequences(keyword):
            defaults[keyword.name + _LIST] = ""
    return kinds(
        short_name=_name(model),
        long_name=f"econ_gym {type(model).__name__}",
        dynamics=kinds.Dynamics.SEQUENTIAL if in_turn else kinds.Dynamics.SIMULTANEOUS,
        chance_mode=getattr(
            kinds.ChanceMode, "EXPLICIT_STOCHASTIC" if in_turn else "DETERMINISTIC"
        ),
        information=getattr(kinds.Information, "IMPERFECT_INFORMATION" if in_turn else "ONE_SHOT"),
        utility=kinds.Utility.ZERO_SUM if is_zero_sum else kinds.Utility.GENERAL_SUM,
        reward_model=kinds.RewardModel.TERMINAL,
        max_num_players=1000,
        min_num_players=1,
        provides_information_state_string=True,
        provides_information_state_tensor=True,
        provides_observation_string=True,
        provides_observation_tensor=True,
        parameter_specification=defaults,
    )


def _register(model: Game) -> str:
    name = _name(model)
    if name not in _classes or _classes[name].model_class is not type(model):
        _classes[name] = type(name, (_Game,), {"model_class": type(model)})
        pyspiel.register_game(_game_type(model), _classes[name])
    return name


def _takes_sequences(keyword: Keyword) -> bool:
    return "sequence" in keyword.valid_values


def _parameters(model: Game) -> dict[str, Any]:
    """The keywords that are not at their defaults, as OpenSpiel takes them."""
    parameters = {}
    for keyword in model.keywords():
        value = getattr(model, keyword.name)
        if value == keyword.default:
            continue
        if isinstance(value, tuple) and not isinstance(value[0], tuple):
            parameters[keyword.name + _LIST] = "".join(f"{entry!r};" for entry in value)
        elif type(value) is type(keyword.accept(keyword.default)) is not tuple:
            parameters[keyword.name] = value
        else:
            raise ValueError(f"OpenSpiel has no parameters such as {keyword.name}={value!r}.")
    return parameters


def _keywords(parameters: dict[str, Any]) -> dict[str, Any]:
    keywords = {name: value for name, value in parameters.items() if not name.endswith(_LIST)}
    for name, text in parameters.items():
        if name.endswith(_LIST) and text:
            keywords[name.removesuffix(_LIST)] = text
            # Text that is no list of numbers stays, and gets the keyword's own error.
            with contextlib.suppress(ValueError):
                keywords[name.removesuffix(_LIST)] = [float(x) for x in text.split(";") if x]
    return keywords


for _env_id in _BUILT_IN:
    _register(model_of(_env_id))
