"""Two estimators that allow for the condition that a log of HiddenConditionBus hides.

Both find five parameters, in the order of `NAMES`, and report the three costs that are scored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import entr, expit

import econ_gym
from econ_baselines.common.checks import need
from econ_baselines.logged import structural
from econ_baselines.logged.logit import Parameters, named, undefined
from econ_baselines.studies import require
from econ_gym.core import Array, Rouwenhorst
from econ_gym.logs import UndefinedError

NAMES = ("replacement_cost", "linear_cost", "quadratic_cost", "condition_cost", "persistence")
_START = np.array([3.0, 1.0, 1.0, 0.5, 0.5])
_LOW, _HIGH = np.array([[-50, -50, -50, 0.01, 0], [50, 50, 50, 50, 0.995]])
_TOLD = "the model, but for five parameters"
#: The periods that one moment spans (Hu and Shum, 2012).
_WINDOW = 5
_EM_ROUNDS = 10


@econ_gym.agent(tracks="logged", told=_TOLD)
def hidden_state_em(task: Any) -> Parameters:
    """EM over each bus's conditions (Arcidiacono and Miller, 2011). Needs HiddenConditionBus.

    The E step smooths the conditions, forwards and backwards, and the M step is one step of
    scoring. EM slows down near the top, so the last steps use the buses' own scores.
    """
    fleet, theta = _Fleet(task), _START
    counts, height = fleet.expected_counts(theta)
    for round_ in range(_EM_ROUNDS + 50):
        slopes = _slopes(fleet.log_chances, theta)
        # A bus's score is the mean of the score that it would have if its conditions were seen.
        scores, is_em = counts @ slopes, round_ < _EM_ROUNDS
        covariance = np.linalg.pinv(
            slopes.T * counts.sum(axis=0) @ slopes if is_em else scores.T @ scores
        )
        step = covariance @ scores.sum(axis=0)
        if is_settled := not is_em and step @ scores.sum(axis=0) < 1e-4:
            break
        for size in 0.5 ** np.arange(12):
            trial = (theta + size * step).clip(_LOW, _HIGH)
            if (found := fleet.expected_counts(trial))[1] >= height:
                theta, (counts, height) = trial, found
                break
    return _report(theta, covariance, is_settled)


@econ_gym.agent(tracks="logged", told=_TOLD)
def policy_gradient_moments(task: Any) -> Parameters:
    """Matches moments, with a policy gradient inside (Hu and Yang, 2025). Needs HiddenConditionBus.

    At each trial a logit in wear and condition climbs its natural gradient, so no Bellman equation
    is solved. Gradients and moments are sums over the listed states, which is the limit of the
    paper's simulations. The moments are of wear and choices up to five periods apart.
    """
    fleet = _Fleet(task)
    by_bus = fleet.observed_moments()
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(by_bus.T) / len(by_bus)))

    def gaps(theta: Array) -> Array:
        return whiten @ (fleet.moments(theta, fleet.climbed_policy(theta)) - by_bus.mean(axis=0))

    found = optimize.least_squares(gaps, _START, bounds=(_LOW, _HIGH), diff_step=1e-5, ftol=1e-6)
    return _report(found.x, np.linalg.pinv(found.jac.T @ found.jac), found.success)


class _Fleet:
    """The log by bus and period, and the model over states that run by bin and then condition."""

    def __init__(self, task: Any) -> None:
        require(task, "HiddenConditionBus-v0")
        need(task.estimand.kind == "parameters", "a task that asks for parameters")
        known, frame = task.estimand.known, task.log.transitions
        need(known["n_components"] == 1 and known["taste_shock_scale"], "one component, and shocks")
        table = frame.pivot(index="episode", columns="period", values=["bin_0", "action"])
        self.bins, self.choices = (table[name].to_numpy(int) for name in ("bin_0", "action"))
        need(self.bins.shape[1] >= _WINDOW, f"at least {_WINDOW} periods of each bus")
        n, self.n_conditions = known["n_bins"], known["n_conditions"]
        need(n * self.n_conditions <= 1000, "at most 1,000 states")
        self.discount, self.scale = task.discount, known["taste_shock_scale"]
        self.wear = np.arange(n) * (known["wear_scale"] or 1 / n)
        law = structural.bus_engine(
            "bin_0",
            n,
            known["increment_probabilities"],
            task.discount,
            wear_after_replacement=known["wear_after_replacement"],
        ).transitions
        self.moves = law.wear[0], np.tile(law.restart[0], (n, 1))

    def log_chances(self, theta: Array) -> Array:
        """Of each choice by state and action, and then of each move of the condition."""
        chain, payoffs, moves = self._problem(theta)
        lead = np.zeros(len(payoffs[0]))
        for _ in range(50):
            lead, before = self._lead(payoffs, moves, expit(lead)), lead
            if np.abs(lead - before).max() < 1e-7:
                break
        choices = -np.logaddexp(0, np.c_[lead, -lead])
        return np.r_[choices.ravel(), np.log(chain.transitions).ravel()]

    def expected_counts(self, theta: Array) -> tuple[Array, float]:
        """By bus, how often each entry of `log_chances` came about; and the log-likelihood."""
        n, chances = self.n_conditions, np.exp(self.log_chances(theta))
        choices, moves = chances[: -n * n].reshape(-1, n, 2), chances[-n * n :].reshape(n, n)
        likely = choices[self.bins.T, :, self.choices.T]
        filtered, prior = np.zeros(likely.shape), self._problem(theta)[0].stationary.probabilities
        height = 0.0
        for period, each in enumerate(likely):
            foreseen = (prior * each).sum(axis=1, keepdims=True) + 1e-300
            filtered[period], height = prior * each / foreseen, height + np.log(foreseen).sum()
            prior = filtered[period] @ moves
        counts, buses = np.zeros((len(self.bins), *choices.shape)), np.arange(len(self.bins))
        smoothed, pairs = filtered[-1], np.zeros((len(buses), n, n))
        for period in reversed(range(len(likely))):
            if period + 1 < len(likely):
                news = smoothed / (filtered[period] @ moves)
                pairs += filtered[period][:, :, None] * news[:, None]
                smoothed = filtered[period] * (news @ moves.T)
            counts[buses, self.bins[:, period], :, self.choices[:, period]] += smoothed
        return np.c_[
            counts.reshape(len(buses), -1), (pairs * moves).reshape(len(buses), -1)
        ], height

    def climbed_policy(self, theta: Array) -> Array:
        """The chance of replacing by state, once the logit's weights stop moving."""
        chain, payoffs, moves = self._problem(theta)
        x, s = (each.ravel() for each in np.meshgrid(self.wear, chain.levels, indexing="ij"))
        features, weights = np.c_[x**0, x, x**2, s, x * s, s**2], np.zeros(6)
        for _ in range(50):
            chance = expit(features @ weights)
            staying = np.eye(len(x)) - self.discount * _mixed(moves, chance)
            visits = np.linalg.solve(staying.T, np.ones(len(x)))
            pull = features.T * (visits * chance * (1 - chance))
            gradient = pull @ (self._lead(payoffs, moves, chance) - features @ weights)
            weights += (step := np.linalg.lstsq(pull @ features, gradient, rcond=None)[0])
            if np.abs(step).max() < 1e-9:
                break
        return expit(features @ weights)

    def observed_moments(self) -> Array:
        """By bus."""
        x, replaced, n = self.wear[self.bins], self.choices, self.bins.shape[1] - _WINDOW + 1
        terms = np.array([replaced, replaced * x, replaced * x**2, x, x**2])
        later = [
            terms[i, :, :n] * replaced[:, k : k + n] for k in range(2, _WINDOW) for i in (0, 1)
        ]
        return np.array([*terms[..., :n], *later]).mean(axis=2).T

    def moments(self, theta: Array, chance: Array) -> Array:
        """Their means under a policy, for buses that start in the log's first bins."""
        chain, _, moves = self._problem(theta)
        mixed, x = _mixed(moves, chance), self.wear.repeat(self.n_conditions)
        first = np.bincount(self.bins[:, 0], minlength=len(self.wear)) / len(self.bins)
        laws = [np.kron(first, chain.stationary.probabilities)]
        for _ in range(self.bins.shape[1] - _WINDOW):
            laws.append(laws[-1] @ mixed)
        terms, ahead, later = [chance, chance * x, chance * x**2, x, x**2], chance, []
        for _ in range(2, _WINDOW):
            ahead = mixed @ ahead
            later += [term * (moves[1] @ ahead) for term in terms[:2]]
        return np.array([*terms, *later]) @ np.mean(laws, axis=0)

    def _problem(self, theta: Array) -> tuple[Rouwenhorst, Array, list[Array]]:
        chain = Rouwenhorst(self.n_conditions, theta[4], np.sqrt(1 - theta[4] ** 2))
        running = np.add.outer(
            self.wear * (theta[1] + theta[2] * self.wear), theta[3] * chain.levels
        )
        payoffs = -np.array([running.ravel(), np.full(running.size, theta[0])]) / self.scale
        return chain, payoffs, [np.kron(each, chain.transitions) for each in self.moves]

    def _lead(self, payoffs: Array, moves: list[Array], chance: Array) -> Array:
        """What replacing now adds, if this policy follows. Taste shocks pay its entropy."""
        flow = (1 - chance) * payoffs[0] + chance * payoffs[1] + entr(chance) + entr(1 - chance)
        values = np.linalg.solve(np.eye(len(flow)) - self.discount * _mixed(moves, chance), flow)
        return payoffs[1] - payoffs[0] + self.discount * (moves[1] - moves[0]) @ values


def _mixed(moves: list[Array], chance: Array) -> Array:
    return moves[0] + chance[:, None] * (moves[1] - moves[0])


def _slopes(function: Callable[[Array], Array], theta: Array) -> Array:
    at = function(theta)
    return (
        np.transpose([function(theta + nudge) - at for nudge in 1e-6 * np.eye(len(theta))]) / 1e-6
    )


def _report(theta: Array, covariance: Array, is_settled: bool) -> Parameters:
    if not is_settled:
        return undefined(NAMES[:3], UndefinedError("the search did not settle"))
    return named(NAMES[:3], theta[:3], covariance[:3, :3])
