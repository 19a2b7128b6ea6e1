"""The agents that are compiled with their environment."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import econ_gym
from econ_baselines.compiled.loop import Copies, Step, lambda_returns
from econ_baselines.compiled.ppo import PPO
from tests.benchmark.helpers import ENGINE, figures_of, result_of

REGULATOR = "LinearQuadratic-v0"


@pytest.mark.parametrize("agent", ["jax-ppo", "jax-pqn"])
def test_it_finds_the_engines_rule_within_the_budget(agent):
    result = result_of(agent, budget=50_000)
    assert result.figures["regret"] == pytest.approx(0, abs=1e-9)
    assert 49_000 < result.steps_used <= 50_000


@pytest.mark.parametrize("agent", ["jax-ppo", "jax-sac", "pathwise-pg"])
def test_it_beats_the_best_constant_action_from_a_range(agent):
    constant = econ_gym.evaluate(REGULATOR, econ_gym.best_constant(REGULATOR)).regret
    result = result_of(agent, REGULATOR, budget=50_000)
    assert result.figures["regret"] < constant / 10
    assert bool(result.told) == (agent == "pathwise-pg")


def test_ppo_keeps_to_the_masks():
    # The best constant action loses 61.04.
    assert figures_of("jax-ppo", "CarbonProduction-v0", budget=50_000)["regret"] < 61.04 / 2


def test_ppos_spread_stops_at_its_floor():
    copies = Copies.of(econ_gym.make_task(REGULATOR), 1)

    @jax.jit
    def spread_after(floor):
        learner = PPO(copies, learning_rate=0.003, clip=1e4, least_spread=floor)
        fits = learner.knowing(learner.first_weights(np.random.default_rng(0))).fits
        # Every step at the mean action did well, which asks for less noise.
        inputs, ones = jnp.zeros((4, 1)), jnp.ones(4)
        data = inputs, None, (inputs, ones), ones, ones
        fits = learner.fit(jax.random.key(0), fits, data, 1.0)
        return jnp.exp(fits[1].weights[0])

    assert spread_after(0.0) < 0.39
    assert float(spread_after(0.39)) >= 0.39 - 1e-6


def test_independent_ppo_nears_the_cournot_equilibrium():
    uniform = econ_gym.evaluate("Cournot-v0", "random").nash_conv
    figures = figures_of("jax-independent-ppo", "Cournot-v0", track="games", budget=10_240)
    assert figures["nash_conv"] < uniform / 10


@pytest.mark.parametrize(
    ("agent", "env", "settings", "cause"),
    [
        ("jax-sac", ENGINE, {}, "Box actions"),
        ("jax-pqn", REGULATOR, {}, "Discrete"),
        ("pathwise-pg", "BudgetBidding-v0", {}, "Box actions|unbiased gradients"),
        ("jax-ppo", ENGINE, {"budget": 8}, "for one rollout"),
    ],
)
def test_it_declines_what_it_is_not_made_for(agent, env, settings, cause):
    result = result_of(agent, env, **settings)
    assert result.status == "declined"
    assert any(words in result.message for words in cause.split("|"))


def test_returns_stop_at_an_ending_and_bootstrap_at_a_time_limit():
    rewards, values = jnp.array([1.0, 2.0, 3.0, 4.0]), jnp.array([10.0, 20.0, 30.0, 40.0])
    discounts, is_last = jnp.array([0.9, 0.9, 0.0, 0.9]), jnp.array([False, True, True, False])
    steps = Step(*[None] * 6, discounts, is_last)
    expected = [1 + 0.9 * (10 + 20) / 2, 2 + 0.9 * 20, 3, 4 + 0.9 * 40]
    np.testing.assert_allclose(lambda_returns(steps, rewards, values, 0.5), expected, rtol=1e-6)
