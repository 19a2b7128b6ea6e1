"""What the bandit learners share: a task seen as arms, and the counts of what they paid."""

import numpy as np

import econ_gym
from econ_gym import OnlineTask
from econ_gym.core import Array

PRICE_LISTS = ("SegmentPricing-v0", "PostedPrice-v0")
BANDITS = (*PRICE_LISTS, "ParallelBandit-v0", "GreedyCasino-v0")


def require(task: OnlineTask, *env_ids: str) -> None:
    """Decline a task on any other model."""
    if task.env_id not in env_ids:
        raise econ_gym.NotApplicableError(f"It is made for {', '.join(env_ids)}.")


class Arms:
    """Pulling an arm runs some trials, each of which pays the arm's prize or nothing.

    In pricing the trials are customers and the prize is the price. Both follow from the spaces.
    """

    def __init__(self, task: OnlineTask, *env_ids: str) -> None:
        require(task, *(env_ids or BANDITS))
        self._env = task.make_env()
        self.observation, _ = self._env.reset()
        self.n = int(self._env.action_space.n)
        is_pricing, is_batched = task.env_id in PRICE_LISTS, task.env_id == "PostedPrice-v0"
        self.prizes = np.arange(1, self.n + 1) / self.n if is_pricing else np.ones(self.n)
        self.batch_size = int(self._env.observation_space.high[1]) if is_batched else 1
        self.pulls, self.successes = np.zeros(self.n), np.zeros(self.n)
        #: Each arm's mean payment per trial, so between 0 and 1.
        self.means = np.zeros(self.n)
        #: What the last pull showed, even if it ended an episode.
        self.outcome = self.observation

    def pull(self, arm: int) -> int:
        """The number of successes."""
        self.outcome, reward, terminated, _, _ = self._env.step(arm)
        self.observation = self._env.reset()[0] if terminated else self.outcome
        prize = self.prizes.item(arm)
        successes = round(reward / prize)
        pulls = self.pulls[arm] = self.pulls.item(arm) + 1
        total = self.successes[arm] = self.successes.item(arm) + successes
        self.means[arm] = prize * total / (pulls * self.batch_size)
        return successes


def best_of(scores: Array, rng: np.random.Generator) -> int:
    """The position of the highest score, with ties broken at random."""
    return int(rng.choice(np.flatnonzero(scores == scores.max())))
