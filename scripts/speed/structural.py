"""The nested fixed point estimator, on 500 buses over 100 months."""

from collections.abc import Iterator
from functools import partial

import econ_gym
from econ_baselines.logged.structural import bus_engine, nfxp
from speed.timing import Figure, best_of


def measure() -> Iterator[Figure]:
    for n_components, limit in {1: 1, 4: 30}.items():
        log = econ_gym.collect("BusEngine-v0", max_episode_steps=100, n_components=n_components)
        model = bus_engine(log.state_columns, 20, (0, 0.4, 0.4, 0.2), log.discount)
        fit = partial(nfxp, log.transitions, model)
        detail = ", ".join(f"{float(estimate):.3f}" for estimate in fit().values())
        name = f"NFXP with standard errors, {20**n_components:,} states"
        (seconds,) = best_of(fit, rounds=2)
        yield Figure(name, seconds, "s", at_most=limit, detail=f"costs {detail}")
