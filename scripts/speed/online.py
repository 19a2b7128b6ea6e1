"""The cost of recording regret, and each pricing baseline on 200,000 customers."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import econ_gym
from speed.timing import Figure, best_of, in_new_process

_STEPS, _CUSTOMERS = 5000, 200_000
_FIXED_ACTIONS = {
    "SegmentPricing-v0": 40,
    "ContextualPricing-v0": np.array([2.0]),
    "SupplyChain-v0": np.array([5, 5]),
    "Fishery-v0": np.array([1.0]),
}
#: The id, its keywords, the customers in a step, and the agents.
_PRICING: list[tuple[str, dict[str, Any], int, tuple[str, ...]]] = [
    (
        "SegmentPricing-v0",
        {},
        1,
        ("epsilon-greedy", "learn-then-earn", "ucb1", "thompson", "ucb-pi", "ucb-pi-tuned"),
    ),
    ("PostedPrice-v0", {}, 10, ("gp-ucb", "gp-ts", "gp-ucb-monotone", "gp-ts-monotone")),
    ("ContextualPricing-v0", {}, 1, ("emlp", "rmlp")),
    ("ContextualPricing-v0", {"strategic": True}, 1, ("trusting-seller", "corrected-seller")),
]
_SET_UP = """
from econ_gym.benchmark.agents import find_agent
from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.suite import make_entry
job = Job(make_entry({settings}), find_agent({agent!r}), 0)
"""


def measure() -> Iterator[Figure]:
    for env_id, action in _FIXED_ACTIONS.items():
        envs = econ_gym.RecordRegret(gym.make(env_id)), gym.make(env_id)
        recorded, bare = best_of(*(_stepping(env, action) for env in envs))
        detail = f"{1e6 * recorded / _STEPS:.1f} us, {1e6 * bare / _STEPS:.1f} us"
        yield Figure(f"{env_id} step with RecordRegret / without", recorded / bare, detail=detail)
    for env_id, keywords, batch_size, agents in _PRICING:
        for agent in agents:
            steps = _CUSTOMERS // batch_size
            seconds, peak = _run(agent, env_id, keywords, steps)
            yield Figure(f"{agent}, {_CUSTOMERS:,} customers", seconds, "s", at_most=20)
            _, early_peak = _run(agent, env_id, keywords, steps // 10)
            name, detail = f"{agent} peak memory / at a tenth of them", f"{peak:.0f} MB"
            yield Figure(name, peak / early_peak, at_most=1.02, detail=detail)


def _stepping(env: Any, action: Any) -> Callable[[], None]:
    def work() -> None:
        env.reset(seed=0)
        for _ in range(_STEPS):
            if any(env.step(action)[2:4]):
                env.reset()

    return work


def _run(agent: str, env_id: str, keywords: dict[str, Any], steps: int) -> tuple[float, float]:
    keywords = keywords | {"horizon": steps}
    settings = {"env": env_id, "track": "online", "budget": steps, "keywords": keywords}
    set_up = _SET_UP.format(settings=settings, agent=agent)
    return in_new_process("assert run_job(job).status == 'ok'", set_up)
