"""The methods for comparisons as agents of the logged track."""

from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import econ_gym
from econ_baselines.logged import preferences
from econ_gym import Policy
from econ_gym.core import Array
from econ_gym.logs import Estimate
from econ_gym.solvers import FiniteMDP, policy_iteration

_STRUCTURE = "the transitions, and utility but for one weight"


@econ_gym.agent(tracks="logged", told=_STRUCTURE)
def bradley_terry(task: Any) -> Array | Estimate:
    """Fits the weight of the wage, and solves the model."""
    return _structural(task, sees_amenities=True)


@econ_gym.agent(tracks="logged", told="the transitions, and a wrong utility")
def wage_only_bradley_terry(task: Any) -> Array | Estimate:
    """The same, as if all jobs had the mean amenity."""
    return _structural(task, sees_amenities=False)


@econ_gym.agent(tracks="logged", told="the transitions")
def neural_bradley_terry(task: Any) -> Array:
    """Fits a network's reward, averages it over the actions, and solves the model."""
    market = _Market(task, ("policy",))
    names = [*market.states, "action"]
    reward = preferences.neural_bradley_terry(
        market.steps(market.states), features=names, discount=task.discount, seed=task.seed
    )
    by_action = [reward(market.states.assign(action=action)) for action in (0, 1)]
    return market.best_policy(np.mean(by_action, axis=0))


@econ_gym.agent(tracks="logged")
def direct_preference_optimisation(task: Any) -> Policy:
    """DPO's likeliest action."""
    if task.estimand.kind != "policy" or "preferred" not in task.log.frame:
        raise econ_gym.NotApplicableError("It learns a policy from pairs of segments.")
    if isinstance(task.observation_space, gym.spaces.Box) or task.action_space.shape:
        raise econ_gym.NotApplicableError("It needs finite states and Discrete actions.")
    frame, states = task.log.transitions, task.log.state_columns
    if frame[frame["period"] == 0].groupby("pair")[states].nunique().max(axis=None) > 1:
        raise econ_gym.NotApplicableError("It needs pairs that start from one state.")
    return preferences.direct_preference_optimisation(
        frame, states=states, discount=task.discount, n_actions=int(task.action_space.n)
    )


@econ_gym.agent(tracks="logged", told="the candidates' features")
def bradley_terry_ranking(task: Any) -> list[int] | Estimate:
    """Ranks by one linear reward for all voters."""
    features = _features(task)
    weights = preferences.bradley_terry_votes(task.log.frame, features).values()
    for weight in weights:
        if not weight.is_defined:
            return weight
    return np.argsort(-features @ [float(weight) for weight in weights], kind="stable").tolist()


@econ_gym.agent(tracks="logged", told="the features, and any unanimous pairs that the task gives")
def leximax_copeland(task: Any) -> list[int]:
    """Ranks by majorities, among the rankings that a linear reward can give."""
    features, agreed = _features(task), task.estimand.known.get("unanimous_pairs", ())
    return preferences.leximax_copeland(task.log.frame, features, unanimous_pairs=agreed)


class _Market:
    """What a task tells of JobSearch: everything but the worker's utility."""

    def __init__(self, task: Any, kinds: tuple[str, ...]) -> None:
        if task.env_id != "JobSearch-v0" or "preferred" not in task.log.frame:
            raise econ_gym.NotApplicableError("It needs pairs of segments of JobSearch.")
        if task.estimand.kind not in kinds:
            raise econ_gym.NotApplicableError("It learns a policy.")
        # The weight is a stand-in: no utility is read from this model.
        env: Any = gym.make(task.env_id, **task.estimand.known, wage_weight=0.0)
        self.model, self._log = env.unwrapped.model, task.log
        self._shape = tuple(task.observation_space.nvec)
        employed, wage, amenity = np.indices(self._shape).reshape(3, -1)
        #: One row per state.
        self.states = pd.DataFrame(
            {
                "employed": employed,
                "log_wage": np.log(self.model.wages)[wage],
                "amenity": np.array(self.model.amenities)[amenity],
            }
        )

    def steps(self, by_state: pd.DataFrame) -> pd.DataFrame:
        """The log, with these columns at each step's state."""
        frame = self._log.transitions
        state = np.ravel_multi_index(frame[self._log.state_columns].to_numpy().T, self._shape)
        return frame.assign(**{name: by_state[name].to_numpy()[state] for name in by_state})

    def best_policy(self, rewards: Array) -> Array:
        """The table of best actions under these rewards by state."""
        offers = self.model.offer_probabilities.ravel()
        search, n_jobs = np.append(offers, np.zeros(offers.size)), offers.size
        job = np.tile(np.eye(n_jobs, 2 * n_jobs, n_jobs), (2, 1))
        layoff = np.repeat([0, self.model.layoff_probability], n_jobs)[:, None]
        moves = np.stack([job + layoff * (search - job), np.tile(search, (2 * n_jobs, 1))], axis=1)
        problem = FiniteMDP(np.column_stack([rewards, rewards]), moves, self.model.discount)
        return policy_iteration(problem).actions.reshape(self._shape)


def _structural(task: Any, sees_amenities: bool) -> Array | Estimate:
    market = _Market(task, ("policy", "parameters"))
    employed, log_wage, amenity = market.states.to_numpy().T
    pay = np.where(employed, log_wage, np.log(market.model.benefit_wage))
    comfort = employed * (amenity if sees_amenities else amenity.mean())
    # Utility is comfort + weight x (pay - comfort).
    frame = market.steps(pd.DataFrame({"wage_weight": pay - comfort, "comfort": comfort}))
    (weight,) = preferences.bradley_terry(
        frame, features="wage_weight", offset="comfort", discount=task.discount
    ).values()
    if task.estimand.kind == "parameters" or not weight.is_defined:
        return weight
    return market.best_policy(comfort + np.clip(float(weight), 0.01, 0.99) * (pay - comfort))


def _features(task: Any) -> Array:
    if task.estimand.kind != "ranking" or "features" not in task.estimand.known:
        raise econ_gym.NotApplicableError("It ranks candidates from votes.")
    return task.estimand.known["features"]
