"""The gain from deviating where the distribution is a state, so that no best response is exact."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from econ_gym.core import Array, OracleError, Policy, RandomPolicy, Values
from econ_gym.core.guarantees import Guarantee
from econ_gym.core.hooks import offers
from econ_gym.games import GameOracle, Payoffs
from econ_gym.games.populations.continuum import Continuum, Path
from econ_gym.games.populations.equilibria import forecast_equilibrium
from econ_gym.games.populations.forecaster import Forecaster
from econ_gym.games.populations.forecasts import FittedRule, Forecast
from econ_gym.games.populations.policies import play
from econ_gym.games.strategies import naming

_DEGREE = 3


class Bracket(NamedTuple):
    """Returns on each scored path, less a penalty whose mean is 0."""

    own: Array
    #: Those of an agent who believes a fitted rule, and of one who foresees the path.
    below: Array
    above: Array
    forecaster: Forecaster


class BracketOracle(GameOracle):
    """For a continuum, whose distribution is moved exactly along sampled paths of the common shock.
    A policy's gain from deviating is bracketed on the paths that it causes. Below is the gain of an
    agent who believes a cubic rule, fitted on other paths. Above is that of one who foresees the
    phases, and pays for each surprise what the first agent's values say it is worth (Brown, Smith
    and Sun, 2010). In the equilibrium all believe a linear rule that their play reproduces.
    """

    model: Any
    kind = "numerical"

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._continuum: Continuum = model.continuum
        if self._continuum.ends or offers(model, "late_reward"):
            raise OracleError(
                "With a horizon or a late reward, a population needs discrete actions and a common "
                "shock whose paths can be listed."
            )
        if not (self._continuum.is_discrete or offers(model, "best_action")):
            raise OracleError("With real actions, a population must be `Savers` to get an oracle.")
        self._continuum.require_reach(self._continuum.n_periods)

    @cached_property
    def guarantee(self) -> Guarantee:
        return "estimated" if self._continuum.is_listed else "statistical"

    @cached_property
    def equilibrium(self) -> dict[str, Policy]:
        """Everyone does its best under `rule`."""
        return {self.model.role: self._believer}

    @property
    def rule(self) -> Forecast:
        """The forecast that reproduces itself."""
        return self._believer.forecast

    def summary(self) -> dict[str, str | float]:
        game = self.model
        results: dict[str, str | float] = {}
        if offers(game, "steady_state"):
            labels = [*self._continuum.names, "price"]
            record = zip(labels, game.steady_state().record.tolist(), strict=False)
            results |= {f"{name} with no common shock": number for name, number in record}
        return results | super().summary()

    def assess(self, profile: Sequence[Policy]) -> Payoffs:
        # The paths are seeded, so the two profiles that are met most are assessed only once.
        if type(profile[0]) is RandomPolicy:
            return self._uniform
        if profile[0] is vars(self).get("_believer"):
            return self._in_equilibrium
        return self._assess(profile[0])

    @cached_property
    def _in_equilibrium(self) -> Payoffs:
        return self._assess(self._believer)

    @cached_property
    def _uniform(self) -> Payoffs:
        return self._assess(RandomPolicy(self._continuum.actions))

    def _assess(self, policy: Policy) -> Payoffs:
        path = sampled_play(self._continuum, policy)
        own, below, above, _ = self._bracket(path)
        if self._continuum.is_listed:
            # There is no news to foresee, so the agent above can exist.
            below = above
        (value, value_error), (low, low_error), (high, high_error) = map(
            self._mean, (own, below - own, above - own)
        )
        # Each end fails once in 200.
        reach = float(stdtrit(max(own.size - 1, 1), 0.995))
        # The periods after the cut are taken to add in proportion, with room for as much again.
        tail = 1 + 2 * self.model.discount**self._continuum.n_periods
        least = max(low - reach * low_error, 0.0)
        most = max((high + reach * high_error) * tail, least) + 1e-13 * abs(value)
        measures = {
            "value_stderr": value_error,
            "gain_from_below": low,
            "gain_from_below_stderr": low_error,
            "gain_from_above": high,
            "gain_from_above_stderr": high_error,
        }
        best = value + (least + most) / 2
        measures |= self.model.measures(self._continuum, path)
        return Payoffs(
            np.array([value]), np.array([best]), measures, (most - least) / 2, "bracketed"
        )

    def strategies(self, profile: Sequence[Policy]) -> list[Path]:
        with naming(self.model.role):
            return [sampled_play(self._continuum, profile[0])]

    def respond(self, seat: int, strategies: Sequence[Path]) -> Forecaster:
        _, below, above, forecaster = self._bracket(strategies[0])
        (forecaster.start_value, error), (gap, gap_error) = map(self._mean, (below, above - below))
        forecaster.error_bound = gap + stdtrit(max(below.size - 1, 1), 0.995) * (error + gap_error)
        return forecaster

    @cached_property
    def _believer(self) -> Forecaster:
        if (known := self.model.known_forecast()) is not None:
            return Forecaster(self._continuum, known)
        return forecast_equilibrium(self._continuum)

    def _bracket(self, path: Path) -> Bracket:
        continuum = self._continuum
        forecast = forecast_for(continuum, path)
        agent = self._believer if self.model.known_forecast() else Forecaster(continuum, forecast)
        scored = slice(0 if continuum.is_listed else _n_fitted(path), None)
        if not continuum.is_listed:
            continuum = continuum.along(path.phases[:, scored])
        records, discount = path.aggregates[:, scored], continuum.discount
        deviation = continuum.play(agent.choose, against=records)
        plays = (path, scored), (deviation, slice(None))

        def situation(period: int) -> tuple[Array, Values]:
            market = continuum.market_at(period, records[period])
            flat = {name: np.ravel(each) for name, each in market.aggregates.items()}
            return np.ravel(market.phase), forecast.statistics(flat)

        coming = situation(continuum.n_periods)
        foreseen = agent.values_at(*coming)
        returns = [np.einsum("ns,ns->n", p.distributions[-1, rows], foreseen) for p, rows in plays]
        for period in reversed(range(continuum.n_periods)):
            penalty = agent.surprise(*(now := situation(period)), coming[0])
            continuation = continuum.drift(period, foreseen, backwards=True) - penalty
            foreseen, _ = continuum.best(continuum.market_at(period, records[period]), continuation)
            for total, (own, rows) in zip(returns, plays, strict=True):
                paid = np.einsum("ns,ns->n", own.decided[period, rows], penalty)
                total[:] = own.rewards[period, rows] + discount * (total - paid)
            coming = now
        above = np.einsum("ns,ns->n", continuum.first, foreseen)
        if (returns - above > 1e-8 * (np.abs(returns).max() + np.abs(foreseen).max())).any():
            raise OracleError(
                f"A policy does better than foresight: the oracle of {type(self.model).__name__} "
                "is wrong."
            )
        return Bracket(returns[0], returns[1], above, agent)

    def _mean(self, by_path: Array) -> tuple[float, float]:
        """With its standard error."""
        if self._continuum.is_listed:
            return float(by_path @ self._continuum.chances), 0.0
        return float(by_path.mean()), float(by_path.std(ddof=1) / by_path.size**0.5)


def sampled_play(continuum: Continuum, policy: Policy) -> Path:
    """Uniform play of real actions, which costs most and needs least care, gets fewer paths."""
    if isinstance(policy, RandomPolicy) and not (continuum.is_discrete or continuum.is_listed):
        continuum = continuum.along(continuum.phases[:, 2::4])
    return play(continuum, policy)


def _n_fitted(path: Path) -> int:
    return math.ceil(path.phases.shape[1] / 5)


def forecast_for(continuum: Continuum, path: Path) -> Forecast:
    """The game's own law of the aggregates, or else a rule fitted on paths that are not scored."""
    phases, records = path.phases[:, : _n_fitted(path)], path.aggregates[:, : _n_fitted(path)]
    known = continuum.game.known_forecast()
    return known or FittedRule.of(continuum, phases, records, _DEGREE).shifted(phases, records)
