"""JAX functions as policies, and a task's compiled environment."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import econ_gym
from econ_gym import JaxPolicy, evaluate
from econ_gym.core.jax_backend import JaxBackend, KeyDraws
from tests.benchmark.helpers import ENGINE, result_of

LQ, BRIEF = "LinearQuadratic-v0", {"discount": 0.8, "episodes": 16}


def play(env, params, n_steps, action=0):
    def run(key):
        def step(state, key):
            _, state, reward, *_ = env.step(key, state, action, params)
            return state, reward

        return jax.lax.scan(step, env.reset(key, params)[1], jax.random.split(key, n_steps))[
            1
        ].sum()

    return run


def test_a_jax_function_is_batched_and_scores_as_its_numpy_twin():
    expected = evaluate(LQ, lambda obs: -0.5 * np.tanh(obs), **BRIEF).value
    for policy in (lambda obs: -0.5 * jnp.tanh(obs), jax.jit(lambda obs: -0.5 * jnp.tanh(obs[0]))):
        report = evaluate(LQ, policy, **BRIEF)
        assert report.value == pytest.approx(expected, rel=1e-6)
        assert report.reading.startswith("a JAX function")
    with_weights = JaxPolicy(lambda gain, obs: gain * jnp.tanh(obs), -0.5)
    assert evaluate(LQ, with_weights, **BRIEF).value == pytest.approx(expected, rel=1e-6)
    assert evaluate(ENGINE, jax.jit(lambda mileage: mileage)).value == pytest.approx(155 / 29)


def test_a_function_that_keeps_its_own_state_is_not_compiled():
    rng = np.random.default_rng(0)
    report = evaluate(ENGINE, lambda obs: jnp.asarray(rng.integers(2)), **BRIEF)
    assert (report.reading.startswith("a function"), report.method) == (True, "simulated")


def test_keys_logits_and_probabilities():
    table = np.array([[0.8, 0.2], [0.3, 0.7]])
    exact, chances = evaluate(ENGINE, table).value, jnp.asarray(table)
    logits = JaxPolicy(lambda obs: jnp.log(chances[obs]), gives="logits")
    assert evaluate(ENGINE, logits).value == pytest.approx(155 / 29)
    assert evaluate(ENGINE, logits, deterministic=False).value == pytest.approx(exact)
    given = JaxPolicy(lambda obs: chances[obs], gives="probabilities")
    assert evaluate(ENGINE, given).value == pytest.approx(exact)
    drawn = evaluate(
        ENGINE, lambda obs, key: jax.random.bernoulli(key, chances[obs, 1]), episodes=999
    )
    assert drawn.value == pytest.approx(exact, abs=4 * drawn.stderr)
    uniform = JaxPolicy(lambda obs: jnp.zeros(2), gives="logits")
    assert evaluate("KuhnPoker-v0", uniform, deterministic=False).nash_conv == pytest.approx(
        11 / 12
    )


def test_masks_reach_the_function():
    spend_all = JaxPolicy(lambda obs, mask: jnp.where(mask, jnp.arange(30.0), -1), gives="logits")
    savings = "ConsumptionSavings-v0"
    assert evaluate(savings, spend_all).value == evaluate(savings, np.arange(30)).value


def test_memory_and_rewards():
    class Twin(econ_gym.Policy):
        has_memory = True

        def reset(self, n_episodes):
            self.earned = np.zeros(n_episodes)

        def act(self, observations, context):
            self.earned += 0 if context.rewards is None else context.rewards
            return 1 * (self.earned > 2.05)

    def policy(earned, obs, reward):
        return earned + reward, 1 * (earned + reward > 2.05)

    report = evaluate(ENGINE, JaxPolicy(policy, memory=0.0), **BRIEF)
    assert report.value == evaluate(ENGINE, Twin(), **BRIEF).value


def test_steps_are_counted_under_jit_scan_nested_vmap_and_grad():
    task = econ_gym.make_task(LQ, budget=10**6, reads_model=True)
    env, params = task.make_jax()
    keys = jax.random.split(jax.random.key(0), (3, 5))
    jax.jit(jax.vmap(jax.vmap(play(env, params, 7, jnp.zeros(1)))))(keys)
    assert task.steps_used == 3 * 5 * 7

    def value(action):
        return jax.vmap(play(env, params, 4, action))(keys[0]).mean()

    jax.jit(jax.vmap(jax.grad(value)))(jnp.zeros((2, 1)))
    assert task.steps_used == 3 * 5 * 7 + 2 * 5 * 4
    single = task.make_env()
    single.reset()
    single.step(np.zeros(1))
    assert task.steps_left == 10**6 - 146


@pytest.mark.parametrize("keeps_checkpoint", [True, False])
def test_what_is_learned_past_the_budget_is_not_scored(keeps_checkpoint):
    def train(task):
        run = jax.jit(play(*task.make_jax(), 20))
        run(jax.random.key(0))
        if keeps_checkpoint:
            task.checkpoint([0, 0])
        run(jax.random.key(1))
        return [0, 1]

    result = result_of(train, budget=30)
    if keeps_checkpoint:
        assert result.figures["value"] == pytest.approx(3.454545, abs=1e-6)
    else:
        assert "no checkpoint" in result.message


def test_a_task_withholds_parameters_gradients_and_the_oracle():
    env, params = econ_gym.make_task(LQ).make_jax()
    assert (jax.tree.leaves(params), params.max_steps_in_episode) == ([], 20)
    with pytest.raises(econ_gym.GradientError, match="reads_model"):
        jax.grad(lambda a: play(env, params, 2, a)(jax.random.key(0)))(jnp.zeros(1))
    told, _ = econ_gym.make_task(LQ, reads_model=True).make_jax()
    for peek in (
        lambda: env.model,
        lambda: env.transition((0.0,), [0.0], ()),
        lambda: econ_gym.oracle(told),
    ):
        with pytest.raises(econ_gym.WithheldError):
            peek()
    with pytest.raises(econ_gym.NotApplicableError, match="one life"):
        econ_gym.make_task(ENGINE, track="online").make_jax()
    with pytest.raises(econ_gym.WithheldError, match=r"task\.log"):
        econ_gym.make_task(ENGINE, track="logged", budget=5).make_jax()


@pytest.mark.parametrize("game", ["Cournot-v0", "KuhnPoker-v0"])
def test_a_games_periods_count_as_in_its_other_environment(game):
    compiled, plain = econ_gym.make_task(game), econ_gym.make_task(game)
    # In poker: two passes end a hand in one period, and pass, bet, call takes two.
    plays = np.array([[0, 0, 0, 0, 0, 0], [0, 1, 1, 0, 1, 1], [0, 0, 0, 1, 1, 0]])
    env, params = compiled.make_jax()

    def run(key, moves):
        def step(state, move):
            return env.step_arrays(key, state, jnp.full(2, move), params)[1], None

        return jax.lax.scan(step, env.reset(key, params)[1], moves)[0]

    keys = jax.random.split(jax.random.key(0), 2)
    jax.jit(jax.vmap(jax.vmap(run, (None, 0)), (0, None)))(keys, plays)
    turns = plain.make_env(kind="aec")
    for moves in [*plays, *plays]:
        turns.reset()
        for move in moves if plain.is_sequential else moves.repeat(2):
            if turns.terminations[turns.agent_selection]:
                turns.reset()
            turns.step(move)
    assert compiled.steps_used == plain.steps_used == (22 if plain.is_sequential else 36)


def test_the_next_run_finds_its_code_compiled_and_has_its_own_count():
    envs = []

    @jax.jit(static_argnums=0)
    def run(env, key):
        envs.append(env)
        return play(env, None, 7)(key)

    def train(task):
        for _ in range(1 + task.seed):
            run(task.make_jax()[0], jax.random.key(0))
        return [0, 1]

    assert [result_of(train, seed=seed).steps_used for seed in (0, 1)] == [7, 14]
    assert len(envs) == 1
    assert result_of(train, keywords={"discount": 0.5}).steps_used == 7
    assert len(envs) == 2


def drawn_task(env_id, seed, **keywords):
    return econ_gym.make_task(env_id, seed=seed, options={"draw": True}, **keywords)


def test_drawn_economies_compile_once_and_each_plays_as_itself():
    envs, key = [], jax.random.key(0)

    @jax.jit(static_argnums=0)
    def run(env, params):
        envs.append(env)
        return env.step(key, env.reset(key, params)[1], 1, params)[2]

    def train(task):
        rewards.append(run(*task.make_jax(shared=True)))
        return [0, 1]

    rewards = []
    results = [result_of(train, seed=seed, options={"draw": True}) for seed in range(3)]
    assert rewards == pytest.approx([-result.drawn["replacement_cost"] for result in results])
    assert (len(envs), [result.steps_used for result in results]) == (1, [1, 1, 1])


@pytest.mark.parametrize("env_id", ["ConsumptionSavings-v0", "HotelRevenue-v0", "Fishery-v0"])
def test_a_shared_environment_earns_what_the_drawn_one_does(env_id):
    task = drawn_task(env_id, 1)
    action = 0 * task.action_space.sample() + (env_id != "ConsumptionSavings-v0")
    pairs = task.make_jax(shared=True), task.make_jax(), econ_gym.make_jax(env_id)
    earned = (jax.jit(play(*pair, 9, action))(jax.random.key(0)) for pair in pairs)
    shared, own, usual = map(float, earned)
    assert shared == pytest.approx(own, rel=1e-5)
    assert shared != pytest.approx(usual, rel=1e-3)


def test_a_shared_environment_never_guesses_the_draw_nor_shows_it():
    task = drawn_task(ENGINE, 3)
    env, params = task.make_jax(shared=True)
    with pytest.raises(econ_gym.WithheldError, match="params"):
        env.reset(jax.random.key(0))
    assert repr(params) == f"Sealed(max_steps_in_episode={params.max_steps_in_episode})"
    assert {leaf.dtype.name for leaf in jax.tree.leaves(params)} == {"uint8"}
    assert jax.tree.leaves(task.make_jax()[1]) == []
    told, params = drawn_task(ENGINE, 3, reads_model=True).make_jax(shared=True)
    assert (told.is_shared, params.replacement_cost) == (False, task._model.replacement_cost)
    assert not drawn_task("HiddenConditionBus-v0", 0).make_jax(shared=True)[0].is_shared


def test_a_seat_in_a_drawn_game_says_why_it_does_not_compile():
    seat = drawn_task("Cournot-v0", 1).seat("firm_0", "random")
    with pytest.raises(econ_gym.BackendError, match="runs on NumPy alone"):
        seat.make_jax(shared=True)


def test_tasks_that_are_open_together_count_apart():
    first, second = econ_gym.make_task(ENGINE), econ_gym.make_task(ENGINE)
    (env, params), _ = first.make_jax(), second.make_jax()
    play(env, params, 3)(jax.random.key(0))
    assert (first.steps_used, second.steps_used) == (3, 0)


def test_the_last_mask_survives_a_reset():
    env, params = econ_gym.make_jax("ConsumptionSavings-v0", max_episode_steps=1)
    key = jax.random.key(1)
    poor = env.reset(key, params)[1].replace(values={"wealth_less_1": 0})
    wealth, *_, info = env.step(key, poor, 0, params)
    assert wealth != info["final_observation"]
    assert info["action_mask"].sum() == wealth + 1
    assert info["final_action_mask"].sum() == info["final_observation"] + 1


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg", "unsafe_rbg", "philox2x32"])
def test_every_kind_of_key_gives_draws_of_its_own(kind):
    keys = jax.vmap(lambda seed: jax.random.key(seed, impl=kind))(jnp.arange(2000))
    draws = jax.jit(jax.vmap(lambda key: KeyDraws(key, JaxBackend())(None).raw[0]))(keys)
    assert stats.kstest(draws, "uniform").pvalue > 1e-3
