"""The oracle of Aiyagari-v0."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from econ_gym.core import Array, Policy
from econ_gym.models.games.aiyagari import Aiyagari
from econ_gym.models.games.aiyagari_stationary import (
    SavingProblem,
    SteadyState,
    stationary_equilibrium,
    steady_state,
)
from econ_gym.models.games.continuum import Continuum
from econ_gym.models.games.continuum_oracle import ContinuumOracle
from econ_gym.models.games.continuum_policies import one_hot
from econ_gym.solvers import policy_iteration

#: The horizon is cut where the discount has fallen this far.
_TAIL_WEIGHT = 1e-11


class Households(Continuum):
    """The state is the asset point and the income level, and the aggregate is capital."""

    ends = False

    def __init__(self, game: Aiyagari) -> None:
        self._game, self.discount, self.common = game, game.discount, [2, 3]
        self.state_shape, self.n_actions = (game.n_assets, game.n_incomes), game.n_actions
        self.n_periods = math.ceil(math.log(_TAIL_WEIGHT) / math.log(game.discount))
        self._assets = game.asset_grid.repeat(game.n_incomes)
        self._incomes = np.tile(game.incomes, game.n_assets)
        self._last: SavingProblem | None = None
        rates, wages = game.prices(np.array([game.min_capital, game.max_assets]))
        least = game.min_share * wages[0] * game.incomes[0]
        most = (1 + rates[0]) * game.max_assets + wages[1] * game.incomes[-1]
        span = float(game.utility(most, np) - game.utility(least, np))
        self.error_bound = game.discount**self.n_periods * span / (1 - game.discount)

    @cached_property
    def stationary(self) -> SteadyState:
        """The stationary equilibrium, shared by populations of all sizes."""
        return stationary_equilibrium(replace(self._game, n_agents=1))

    @cached_property
    def start(self) -> Array:
        return self.stationary.flow.sum(axis=1)

    def aggregate(self, distribution: Array) -> Array:
        return (distribution @ self._assets).clip(self._game.min_capital, self._game.max_assets)

    def observe(self, period: int, aggregate: Array) -> Array:
        observations = np.empty((1, self._assets.size, 4), np.float32)
        for entry, seen in enumerate((self._assets, self._incomes, *self._game.prices(aggregate))):
            observations[..., entry] = seen
        return observations

    def locate(self, observations: Array) -> Array:
        points = _nearest(self._game.asset_grid, observations[:, 0])
        return points * self._game.n_incomes + _nearest(self._game.incomes, observations[:, 1])

    def rewards(self, period: int, aggregate: Array, next_aggregate: Array) -> Array:
        return self._problem(aggregate).rewards[None]

    def push(self, period: int, aggregate: Array, flow: Array) -> Array:
        return self._problem(aggregate).push(flow[0])[None]

    def expect(self, period: int, aggregate: Array, values: Array) -> Array:
        return self._problem(aggregate).expect(values[0])[None]

    def final_values(self, aggregate: Array, table: Array | None = None) -> Array:
        problem = self._problem(aggregate)
        if table is None:
            return policy_iteration(problem).values[None]
        return problem.policy_values(table[0])[None]

    def _problem(self, aggregate: Array) -> SavingProblem:
        problem, capital = self._last, float(aggregate[0])
        if problem is None or problem.capital != capital:
            problem = self._last = SavingProblem(self._game, capital)
        return problem


class AiyagariOracle(ContinuumOracle):
    """Exact for a continuum of households on the model's grids. The stationary equilibrium comes
    from bisection, with policy iteration and a stationary distribution at each trial. Finitely many
    actions can make the supply of assets jump across the demand; both policies at the jump are then
    optimal, and a blend of them clears the market. To score a policy, the distribution is moved
    forward under it until the discount falls below 1e-11, and backward induction against the
    resulting prices gives the best response.
    """

    model: Aiyagari
    _continuum: Households

    @cached_property
    def equilibrium(self) -> dict[str, Policy]:
        """Everyone plays `probabilities`, whatever the prices."""
        return {self.model.role: self.model.table_policy(0, self.probabilities)}

    @cached_property
    def probabilities(self) -> Array:
        """The equilibrium chance of each action, by asset point and income level."""
        stationary, shares = self._continuum.stationary, self._continuum.start[:, None]
        table = one_hot(stationary.solution.actions, self.model.n_actions)
        np.divide(stationary.flow, shares, out=table, where=shares > 0)
        return table.reshape(*self._continuum.state_shape, -1)

    @property
    def distribution(self) -> Array:
        """The stationary share of households, by asset point and income level."""
        return self._continuum.start.reshape(self._continuum.state_shape)

    @property
    def values(self) -> Array:
        """A household's equilibrium value, by asset point and income level."""
        return self._continuum.stationary.solution.values.reshape(self._continuum.state_shape)

    @property
    def equilibrium_value(self) -> float:
        """The mean of `values` over the `distribution`, which is the start law."""
        return float(np.vdot(self.distribution, self.values))

    @property
    def capital(self) -> float:
        """Capital in equilibrium."""
        return self._continuum.stationary.capital

    @property
    def interest_rate(self) -> float:
        """The equilibrium interest rate, net of depreciation."""
        return self.model.prices(self.capital)[0]

    @property
    def wage(self) -> float:
        """The equilibrium wage."""
        return self.model.prices(self.capital)[1]

    @property
    def saving_rate(self) -> float:
        """Investment as a share of output."""
        return self.model.depreciation * self.capital ** (1 - self.model.capital_share)

    @property
    def share_without_assets(self) -> float:
        """The share of households at the borrowing limit."""
        return float(self.distribution[0].sum())

    @property
    def mass_at_max_assets(self) -> float:
        """The share at the top of the grid. Unless it is negligible, raise `max_assets`."""
        return float(self.distribution[-1].sum())

    @property
    def wealth_gini(self) -> float:
        """The Gini coefficient of assets; 0 if nobody has any."""
        shares, assets = self.distribution.sum(axis=1), self.model.asset_grid
        ranks = 2 * shares.cumsum() - shares - 1
        return float((shares * ranks) @ assets / (shares @ assets)) if shares[0] < 1 else 0.0

    def asset_supply(self, interest_rate: float) -> float:
        """Households' long-run mean assets at this rate, and the wage that goes with it."""
        if not -self.model.depreciation < interest_rate < math.inf:
            raise ValueError(
                f"interest_rate must be above {-self.model.depreciation}; got {interest_rate!r}."
            )
        return steady_state(self.model, self.model.capital_demand(interest_rate)).supply

    def summary(self) -> dict[str, str | float]:
        results: dict[str, str | float] = {
            "interest rate": self.interest_rate,
            "wage": self.wage,
            "capital": self.capital,
            "saving rate": self.saving_rate,
            "share without assets": self.share_without_assets,
            "wealth Gini": self.wealth_gini,
            "mass at max_assets": self.mass_at_max_assets,
            "equilibrium value": self.equilibrium_value,
        }
        return results | super().summary()


def _nearest(grid: Array, values: Array) -> Array:
    return ((grid[:-1] + grid[1:]) / 2).searchsorted(values)
