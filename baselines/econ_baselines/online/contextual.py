"""Sellers who price on a buyer's features. All of them know the law of the noise."""

import math
from collections.abc import Callable

import numpy as np

import econ_gym
from econ_baselines.online.arms import require
from econ_baselines.online.likelihood import SalesSample
from econ_gym import OnlineTask
from econ_gym.core import Array

_NOISE = "the law of the noise"
_PENALTY = 0.5
_FIRST_EPOCH, _LOTTERY_CONSTANT = 200, 100


@econ_gym.agent(tracks="online", reads_model=True, told=_NOISE)
def emlp(task: OnlineTask) -> None:
    """Xu and Wang (2021): in epochs that double, price on the fit to the epoch before."""
    _price_in_epochs(task, penalty=0.0)


@econ_gym.agent(tracks="online", reads_model=True, told=f"{_NOISE}; that few features matter")
def rmlp(task: OnlineTask) -> None:
    """Javanmard and Nazerzadeh (2019): the same, with a lasso penalty on the slopes."""
    _price_in_epochs(task, _PENALTY)


@econ_gym.agent(tracks="online", reads_model=True, told=_NOISE)
def trusting_seller(task: OnlineTask) -> None:
    """Learns from lottery buyers, and then takes the others at their word."""
    _price_after_lotteries(task, lambda slopes: 0.0)


@econ_gym.agent(tracks="online", reads_model=True, told=f"{_NOISE}; what lies cost and where")
def corrected_seller(task: OnlineTask) -> None:
    """Liu et al. (2024): learns from lottery buyers, and adds back what the others will hide."""

    def reach(slopes: Array) -> float:
        relevant = slopes[task.model.relevant_features]
        costs = task.model.manipulation_cost / 2 * (1 + np.eye(relevant.size))
        return float(relevant @ np.linalg.solve(costs, relevant))

    _price_after_lotteries(task, reach)


class _Shop:
    """The task's buyers, and the seller's estimate: an intercept, and then the slopes."""

    def __init__(self, task: OnlineTask) -> None:
        require(task, "ContextualPricing-v0")
        self._env, self.noise = task.make_env(), task.model.noise
        self.buyer, _ = self._env.reset()
        self.estimate = np.zeros(self.buyer.size - 3)
        self.offers_lotteries = self._env.action_space.shape == (2,)

    def serve(self, sample: SalesSample | None, reach: float = 0.0, promise: bool = False) -> None:
        """Quote the best price at the estimated index, and note the answer in `sample`."""
        index = self.estimate.item(0) + self.estimate[1:].dot(self.buyer[4:])
        if reach:
            index += reach * self.noise.price_slope(index)
        action = (self.noise.best_price(index), promise)[: 1 + self.offers_lotteries]
        outcome, _, terminated, _, _ = self._env.step(np.array(action))
        if sample is not None:
            sample.add(self.buyer, outcome)
        self.buyer = self._env.reset()[0] if terminated else outcome


def _price_in_epochs(task: OnlineTask, penalty: float) -> None:
    shop, length = _Shop(task), 1
    n_features = shop.estimate.size - 1
    while task.steps_left:
        sample = SalesSample(shop.noise, shop.estimate)
        for _ in range(min(length, task.steps_left)):
            shop.serve(sample)
        shop.estimate = sample.fit(penalty * math.sqrt(math.log(n_features) / length))
        length *= 2


def _price_after_lotteries(task: OnlineTask, reach_of: Callable[[Array], float]) -> None:
    shop, length, reach = _Shop(task), _FIRST_EPOCH, 0.0
    if not shop.offers_lotteries:
        raise econ_gym.NotApplicableError("It is made for strategic buyers.")
    # A lottery is promised a turn ahead, so the very first buyer stands outside the epochs.
    shop.serve(None, promise=True)
    while task.steps_left:
        sample = SalesSample(shop.noise, shop.estimate)
        n_lotteries = math.isqrt(_LOTTERY_CONSTANT * length)
        for turn in range(1, min(length, task.steps_left) + 1):
            is_lottery = shop.buyer.item(1) == 1
            shop.serve(sample if is_lottery else None, reach, turn < n_lotteries or turn == length)
            if turn == n_lotteries and sample.size:
                shop.estimate = sample.fit()
                reach = reach_of(shop.estimate[1:])
        length *= 2
