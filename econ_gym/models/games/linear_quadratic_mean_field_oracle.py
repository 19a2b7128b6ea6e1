"""The oracle of LinearQuadraticMeanField-v0."""

from functools import cached_property

import numpy as np

from econ_gym.core import Array, OracleError, Policy
from econ_gym.models.games.continuum import Continuum, Path
from econ_gym.models.games.continuum_oracle import ContinuumOracle, PathResponse
from econ_gym.models.games.continuum_policies import PathPolicy, one_hot
from econ_gym.models.games.linear_quadratic_mean_field import LinearQuadraticMeanField

_SHOCKS = np.array([-1, 1])
_MAX_ROUNDS = 500
#: The search for an equilibrium gives up after computing this many action values.
_MAX_UPDATES = 1_000_000_000


class Crowd(Continuum):
    """The state is the position, the aggregate its mean, and the shocks are -1 and +1."""

    n_shocks, ends = 2, True

    def __init__(self, game: LinearQuadraticMeanField) -> None:
        self._game, self._positions = game, np.arange(game.n_positions)
        self.state_shape, self.n_actions = (game.n_positions,), 2 * game.max_move + 1
        self.n_periods, self.discount = game.horizon, game.discount
        self.hides_shock = not game.show_shock
        self._own = int(game.show_period)
        self.common = [i for i in range(len(game.dynamics.observation)) if i != self._own]
        self._actions = np.arange(self.n_actions)
        self._shortest_first = np.abs(self._actions - game.max_move).argsort(kind="stable")

    @property
    def start(self) -> Array:
        return np.full(self._positions.size, 1 / self._positions.size)

    def aggregate(self, distribution: Array) -> Array:
        return np.minimum(distribution @ self._positions, self._positions[-1])

    def observe(self, period: int, aggregate: Array) -> Array:
        seen = self._game.shown(period, self._positions, aggregate[:, None], _SHOCKS[:, None])
        observations = np.empty((2, self._positions.size, len(seen)), np.float32)
        for entry, values in enumerate(seen):
            observations[..., entry] = values
        return observations

    def locate(self, observations: Array) -> Array:
        return self._game.on_line(np.rint(observations[:, self._own]).astype(np.int64), np)

    def rewards(self, period: int, aggregate: Array, next_aggregate: Array) -> Array:
        gap = next_aggregate[:, None] - self._positions
        return self._game.reward(period, self._actions, gap[..., None], np)

    def push(self, period: int, aggregate: Array, flow: Array) -> Array:
        landed = np.bincount(self._landings(period).ravel(), flow.ravel(), len(self._jostled))
        spread = landed[:, None] * self._game.noise_probabilities
        return np.bincount(self._jostled.ravel(), spread.ravel()).reshape(2, -1)

    def expect(self, period: int, aggregate: Array, values: Array) -> Array:
        on_landing = values.take(self._jostled) @ self._game.noise_probabilities
        return on_landing.take(self._landings(period))

    def final_values(self, aggregate: Array, table: Array | None = None) -> Array:
        return np.zeros(self.shape[:2])

    def best_actions(self, q_values: Array) -> Array:
        best = q_values.max(axis=-1, keepdims=True)
        is_best = q_values[..., self._shortest_first] >= best - 1e-13 * np.abs(best)
        return self._shortest_first[is_best.argmax(axis=-1)]

    def require_revealed(self, aggregates: Array) -> None:
        matters = self.hides_shock and self._game.shift_size and self.n_periods > 1
        if matters and np.float32(aggregates[1, 0]) == np.float32(aggregates[1, 1]):
            raise OracleError(
                "The first moves leave the mean the same under both shocks, so it does not reveal "
                "which holds. The best response is not known then; lower max_move."
            )

    def _landings(self, period: int) -> Array:
        """By shock, position and action. Cells under the second shock are numbered on."""
        z = _SHOCKS[:, None, None]
        landings = self._game.landing(period, self._positions[:, None], self._actions, z, np)
        return landings + (z > 0) * self._positions.size

    @cached_property
    def _jostled(self) -> Array:
        """Where each noise leads from each of those cells."""
        noise = np.arange(-self._game.max_noise, self._game.max_noise + 1)
        cells = self._game.on_line(self._positions[:, None] + noise, np)
        return np.concatenate([cells, cells + self._positions.size])


class CrowdOracle(ContinuumOracle):
    """Exact for a continuum of agents. A shared policy, which may remember past means, moves the
    distribution along one path for each shock, and backward induction gives the best response to
    the two. The mean betrays the shock after one period, so only the first move is made blind;
    the measure `informed_exploitability` lifts that too. The equilibrium is where best responses
    come to rest, starting from no moves and breaking ties towards short ones. If they do not,
    profiles can still be scored.
    """

    model: LinearQuadraticMeanField

    @cached_property
    def equilibrium(self) -> dict[str, Policy]:
        """Everyone plays `actions`. The policy has memory, with which it infers the shock."""
        path, response = self._fixed_point
        return {self.model.role: PathPolicy(self._continuum, response.actions, path.aggregates)}

    @property
    def actions(self) -> Array:
        """The equilibrium action by shock (-1, then +1), period and position."""
        return self._fixed_point[1].actions.swapaxes(0, 1)

    @property
    def mean_positions(self) -> Array:
        """The equilibrium mean by shock, at the start and after each period."""
        return self._fixed_point[0].aggregates.T

    @property
    def equilibrium_value(self) -> float:
        """What the equilibrium is worth to an agent, from the start law."""
        return self._fixed_point[0].value

    @property
    def exploitability(self) -> float:
        """What an agent could gain by leaving the equilibrium: 0, up to round-off."""
        return max(self._fixed_point[1].start_value - self.equilibrium_value, 0.0)

    @property
    def informed_exploitability(self) -> float:
        """That gain for an agent who knows the shock from the start."""
        return self._measures(*self._fixed_point)["informed_exploitability"]

    def summary(self) -> dict[str, str | float]:
        results: dict[str, str | float]
        try:
            results = {
                "equilibrium value": self.equilibrium_value,
                "its exploitability": self.exploitability,
                "its informed exploitability": self.informed_exploitability,
            }
        except OracleError as error:
            results = {"equilibrium": str(error)}
        return results | super().summary()

    def _measures(self, path: Path, response: PathResponse) -> dict[str, float]:
        first = self._continuum.q_values(0, path.aggregates, response.values[1], informed=True)
        return {"informed_exploitability": max(float(first.max(axis=-1).mean()) - path.value, 0.0)}

    @cached_property
    def _fixed_point(self) -> tuple[Path, PathResponse]:
        crowd, least = self._continuum, np.inf
        actions = np.full((crowd.n_periods, *crowd.shape[:2]), self.model.max_move)
        tried = set()

        def choose(period: int, observations: Array) -> Array:
            return one_hot(actions[period], crowd.n_actions)

        for _ in range(min(_MAX_ROUNDS, _MAX_UPDATES // (actions.size * crowd.n_actions))):
            tried.add(hash(actions.tobytes()))
            path = crowd.play(choose)
            response = PathResponse(crowd, path.aggregates)
            if np.array_equal(response.actions, actions):
                return path, response
            actions, least = response.actions, min(least, response.start_value - path.value)
            if hash(actions.tobytes()) in tried:
                break
        raise OracleError(
            f"No equilibrium was found: best responses had not come to rest after {len(tried)} "
            f"rounds, and the least exploitability among them was {least:.3g}."
        )
