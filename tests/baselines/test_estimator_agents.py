"""The structural, policy-evaluation and offline-control agents, through the logged track."""

import pytest

from econ_gym.benchmark.agents import find_agent, installed_agents
from econ_gym.benchmark.job import Job, run_job
from econ_gym.benchmark.suite import make_entry


def family(name):
    module = f"econ_baselines.logged.{name}.agents"
    return [agent for agent, entry in installed_agents().items() if entry.module == module]


def run(agent, env, budget, keywords=None, **options):
    task = {"env": env, "budget": budget, "keywords": keywords or {}, "options": options}
    return run_job(Job(make_entry({"track": "logged", **task}), find_agent(agent), seed=0))


@pytest.mark.parametrize("agent", family("structural"))
def test_structural_agents_recover_the_engines_costs(agent):
    keywords = {"taste_shock_scale": 0.6, "wear_probability": 0.3, "low_mileage_output": 1.4}
    result = run(agent, "EngineReplacement-v0", 200, keywords, estimand="parameters")
    assert result.figures["error"] < 0.06
    assert run(agent, "HomeVisits-v0", 5).status == "declined"


def test_a_structural_agent_is_told_the_bus_engines_keywords():
    keywords = {"n_components": 2, "n_bins": 6, "wear_scale": 0.1, "taste_shock_scale": 0.5}
    keywords |= {"wear_after_replacement": True, "replacement_cost": 3.0, "discount": 0.8}
    result = run("nfxp", "BusEngine-v0", 1000, keywords, estimand="parameters")
    assert result.figures["error"] < 0.2


@pytest.mark.parametrize("agent", family("evaluation"))
def test_evaluation_agents_value_the_target(agent):
    result = run(agent, "HomeVisits-v0", 5000, {"horizon": 3}, estimand="value")
    assert result.figures["error"] < 0.06
    assert run(agent, "HomeVisits-v0", 5).status == "declined"


def test_fitted_q_evaluation_ranks_promotions_and_the_direct_method_declines():
    task = ("TargetedPromotions-v0", 4000, {"horizon": 8, "n_features": 2})
    options = {"estimand": "ranking", "policy": "mixture"}
    assert run("fitted-q-evaluation", *task, **options).figures["regret"] < 0.02
    assert run("direct-method", *task, **options).status == "declined"


def test_fitted_q_evaluation_falls_back_on_a_quadratic():
    result = run("fitted-q-evaluation", "PerishablePricing-v0", 500, estimand="value")
    assert result.figures["error"] < 6


@pytest.mark.parametrize("agent", ["cql", "pessimistic-vi", "rvs"])
def test_offline_agents_beat_the_logger(agent):
    # The logger's regret is 17.8.
    assert run(agent, "PerishablePricing-v0", 500).figures["regret"] < 11


@pytest.mark.parametrize("agent", family("offline"))
def test_offline_agents_decline_what_they_cannot_learn(agent):
    assert run(agent, "HomeVisits-v0", 5, estimand="value").status == "declined"
    assert run(agent, "LinearQuadratic-v0", 5).status == "declined"
    assert run(agent, "BusEngine-v0", 5).status == "declined"
