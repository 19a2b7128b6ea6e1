"""The algorithm of Krusell and Smith (1998), on the continuum of a population."""

from dataclasses import replace
from typing import Any

import numpy as np

import econ_gym
from econ_baselines.common.checks import need, require_share
from econ_baselines.games.mean_field import rounds
from econ_gym import Policy
from econ_gym.games.populations import FittedRule, Forecaster

_N_PERIODS = 400


@econ_gym.agent(tracks="games", reads_model=True, search={"damping": (0.02, 0.6)})
def krusell_smith(task: Any, damping: float = 0.15) -> Policy:
    """Krusell and Smith's (1998) forecast rule. Needs a population with a Markov common shock.

    Each round solves an agent's problem under a linear rule for the aggregates, moves everyone
    along one long path of the shock, and shifts the rule part of the way to the one that fits.
    """
    require_share("damping", damping)
    need(task.has_continuum, "a population with finitely many private states")
    game = task.model
    need(not game.continuum.is_listed, "a common shock that moves for ever")
    need(game.known_forecast() is None, "aggregates that play moves")
    rng = np.random.default_rng(task.seed)
    continuum = game.continuum.along(game.continuum.sample(rng, 1, _N_PERIODS))
    rule = FittedRule.resting(continuum)
    agent = Forecaster(continuum, rule)
    for _, is_checkpoint in rounds(task, _N_PERIODS):
        records = continuum.play(agent.choose).aggregates
        step = rule.fitted(continuum.phases, records).coefficients - rule.coefficients
        rule = replace(rule, coefficients=rule.coefficients + damping * step).covering(records)
        agent = Forecaster(continuum, rule, agent.values)
        if is_checkpoint:
            task.checkpoint(agent)
    return agent
