"""What every game promises."""

import copy
import importlib
import pickle
import random
import warnings

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test, state_test

import econ_gym
from econ_gym.core import Context
from econ_gym.envs.registration import make_model, time_limit_of
from econ_gym.games import MeanFieldGame
from tests.contract.conftest import own_tests
from tests.games.helpers import can_be_listed, random_profile

#: Their own tests hold the best profile that the oracle finds to its stated NashConv.
NO_KNOWN_EQUILIBRIUM = ("ProcurementAuction-v0",)


def make(case, kind="aec", **more):
    return pettingzoo.make(kind, case.env_id, **case.keywords, **more)


def game_of(case):
    return make_model(case.env_id, **case.keywords)


def play(env, n_moves, seed=0):
    """What random moves lead to, over as many episodes as they take."""
    rng, history = np.random.default_rng(seed), []
    for _ in range(n_moves):
        if not env.agents:
            env.reset()
        seat = env.possible_agents.index(env.agent_selection)
        history.append((seat, *env.last()))
        is_done = history[-1][3] or history[-1][4]
        env.step(None if is_done else env.model.dynamics.actions[seat].sample(rng, 1)[0])
    return tuple(history)


def simulated_returns(game, profile, n, rng):
    """Discounted returns by agent and episode, from the game's own definition."""
    dynamics, context = game.dynamics, Context(rng)
    policies = list(enumerate(profile.values()))
    n_periods = dynamics.horizon or int(np.log(1e-4) / np.log(game.discount))
    state, returns = dynamics.start(rng, n), np.zeros((dynamics.n_agents, n))
    episodes = np.arange(n)

    def action(seat, policy):
        chosen = policy.act(dynamics.observe(state, seat), context)
        return dynamics.read_actions[seat].many(chosen, episodes.size)

    for period in range(n_periods):
        for seat, policy in policies if dynamics.is_sequential else policies[:1]:
            if not episodes.size:
                return returns
            if dynamics.is_sequential:
                state, rewards = dynamics.move(state, seat, action(seat, policy))
            else:
                joint = tuple(map(np.array, zip(*(action(*p) for p in policies), strict=True)))
                state, rewards = dynamics.step(state, joint, dynamics.shock_law.sample(rng, n))
            returns[:, episodes] += game.discount**period * rewards
            goes_on = ~dynamics.ended(state)
            state, episodes = tuple(column[..., goes_on] for column in state), episodes[goes_on]
    return returns


def near_the_mean(sample, value):
    cut_tail = 3e-4 * np.abs(sample).max()
    return abs(sample.mean() - value) <= 4.5 * sample.std() / sample.size**0.5 + cut_tail


@pytest.fixture
def finite_game(game_case):
    game = game_of(game_case)
    if isinstance(game, MeanFieldGame):
        pytest.skip("The oracle solves a continuum, which the game's own tests tie to it.")
    return game


def test_pettingzoo_accepts_it(game_case):
    with warnings.catch_warnings():
        # The checkers advise on names and bounds that are deliberate here.
        warnings.simplefilter("ignore", UserWarning)
        api_test(make(game_case, max_cycles=3), num_cycles=5)
        seed_test(lambda: make(game_case, max_cycles=3), num_cycles=5)
        if game_of(game_case).dynamics.is_sequential:
            assert game_case.env_id not in pettingzoo.parallel_registry
        else:
            parallel_api_test(make(game_case, "parallel"), num_cycles=5)
            # It takes `num_cycles` for each agent, which in a population is a whole episode.
            parallel_seed_test(lambda: make(game_case, "parallel", max_cycles=10), num_cycles=5)
            state_test(make(game_case), make(game_case, "parallel"), num_cycles=1)


def test_a_seed_fixes_play_and_copies_continue_alike(game_case):
    env, other = make(game_case), make(game_case)
    n_moves = 3 * env.max_num_agents + 1
    other.reset(seed=99)
    play(other, 3)
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    env.reset(seed=3)
    other.reset(seed=np.int64(3))
    assert data_equivalence(play(env, n_moves), play(other, n_moves), exact=True)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    ahead = play(env, n_moves, seed=1)
    for twin in twins:
        assert data_equivalence(play(twin, n_moves, seed=1), ahead, exact=True)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    for seat, observation, reward, *_ in ahead:
        assert env.observation_space(env.possible_agents[seat]).contains(observation)
        assert np.isfinite(reward)


def test_parallel_and_turn_by_turn_play_agree(game_case):
    if game_of(game_case).dynamics.is_sequential:
        pytest.skip("Its agents move in turn.")
    turns, parallel = make(game_case), make(game_case, "parallel")
    turns.reset(seed=1)
    observations, _ = parallel.reset(seed=1)
    layout, rng = parallel.model.dynamics.actions[0], np.random.default_rng(0)
    for _ in range(min(3, parallel.model.dynamics.horizon or 3)):
        actions = dict(zip(parallel.agents, layout.sample(rng, parallel.num_agents), strict=True))
        for agent, action in actions.items():
            assert np.array_equal(turns.observe(agent), observations[agent])
            turns.step(action)
        observations, rewards, terminations, *_ = parallel.step(actions)
        assert (turns.rewards, turns.terminations) == (rewards, terminations)


def test_max_cycles_sets_or_removes_the_time_limit(game_id):
    horizon = make_model(game_id).dynamics.horizon
    assert pettingzoo.make("aec", game_id).max_cycles == time_limit_of(game_id)
    assert (time_limit_of(game_id) is None) == (horizon is not None)
    assert pettingzoo.make("aec", game_id, max_cycles=-1).max_cycles is None
    with pytest.raises(ValueError, match="max_cycles"):
        pettingzoo.make("aec", game_id, max_cycles=0)
    env = pettingzoo.make("aec", game_id, max_cycles=1)
    env.reset(seed=0)
    play(env, env.num_agents)
    assert all(env.terminations.values()) != all(env.truncations.values())
    assert horizon is not None or all(env.truncations.values())


def test_an_invalid_action_names_its_agent_and_changes_nothing(game_id):
    env = pettingzoo.make("aec", game_id)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    twin, agent = copy.deepcopy(env), env.agent_selection
    space = env.action_space(agent)
    outside = [space.n, -1, 0.5] if isinstance(space, spaces.Discrete) else [space.low * np.nan]
    for action in [*outside, None, [0] * 7]:
        with pytest.raises(ValueError, match=agent):
            env.step(action)
    n_moves = env.num_agents + 1
    assert data_equivalence(play(env, n_moves), play(twin, n_moves), exact=True)


def test_it_is_documented_and_renders(game_id):
    game = make_model(game_id)
    assert all(
        f"{heading}: " in type(game).__doc__ for heading in ("Timing", "Source", "Differences")
    )
    assert all(keyword.domain.meaning for keyword in game.keywords())
    assert importlib.import_module(own_tests(game_id)).VARIANTS
    summary = econ_gym.oracle(game).summary()
    assert summary
    assert all(isinstance(result, str | float | int) for result in summary.values())
    env = pettingzoo.make("aec", game_id, render_mode="ansi")
    env.reset(seed=0)
    assert env.render().startswith(type(game).__name__)
    assert env.oracle is econ_gym.oracle(env) is econ_gym.oracle(game_id)


def test_uniform_play_scores_no_digits_and_the_equilibrium_all(game_id):
    uniform = econ_gym.evaluate(game_id, "random")
    assert uniform.nash_conv > 0
    assert uniform.digits == pytest.approx(0, abs=1e-9)
    if game_id not in NO_KNOWN_EQUILIBRIUM:
        assert econ_gym.evaluate(game_id, econ_gym.oracle(game_id)).digits == 6


def test_a_faulty_profile_gets_an_error_that_names_the_agent(game_id):
    game = make_model(game_id)
    agent, actions = game.roles[-1], game.dynamics.actions[-1]
    others = dict.fromkeys(game.roles[:-1], "random")
    with pytest.raises(econ_gym.PolicyError, match=f"no policy for '{agent}'"):
        econ_gym.evaluate(game, others)
    faults = {"shape": np.full((7, 7, 7, 7, 7), 0.5), "no policy called": "randon"}
    if actions.form == "discrete" and not isinstance(game, MeanFieldGame):
        faults["sum to 1"] = np.full(actions.n_points, 0.9)
    for complaint, policy in faults.items():
        with pytest.raises(econ_gym.PolicyError, match=f"(?s)'{agent}'.*{complaint}"):
            econ_gym.evaluate(game, others | {agent: policy})


def test_values_and_best_responses_are_earned_in_play(finite_game):
    game, rng = finite_game, np.random.default_rng(0)
    profile, agent = random_profile(game, rng), game.agents[-1]
    report = econ_gym.evaluate(game, profile)
    n = 50_000 if game.dynamics.horizon and can_be_listed(game) else 1000
    returns = simulated_returns(game, profile, n, rng)
    assert all(map(near_the_mean, returns, report.values.values()))
    deviation = profile | {agent: econ_gym.oracle(game).best_response(agent, profile)}
    assert near_the_mean(simulated_returns(game, deviation, n, rng)[-1], report.best_values[agent])
    assert econ_gym.evaluate(game, deviation).gains[agent] < 1e-8


@pytest.mark.parametrize("seat", [0, -1])
def test_a_seat_is_an_environment_whose_oracle_is_the_best_response(finite_game, seat):
    game, agent = finite_game, finite_game.agents[seat]
    profile = random_profile(game, np.random.default_rng(1))
    env, report = econ_gym.make_seat(game, agent, profile), econ_gym.evaluate(game, profile)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        check_env(env.unwrapped, skip_render_check=True)
    assert env.observation_space == game.dynamics.observation.space()
    exact = econ_gym.evaluate(env, profile[agent])
    assert (exact.method, exact.regret) == ("exact", pytest.approx(report.gains[agent], abs=1e-8))
    # The losses add up to the regret only if the oracle's Q holds along the seat's own paths.
    n = 20_000 if game.dynamics.horizon and can_be_listed(game) else 200
    losses = econ_gym.evaluate(env, profile[agent], method="simulated", episodes=n)
    assert losses.regret == pytest.approx(exact.regret, abs=4.5 * losses.stderr + 1e-6)
    assert near_the_mean(econ_gym.simulate(env, profile[agent], episodes=n), exact.value)


def test_a_batch_plays_as_single_environments_do(game_id):
    batch, rng = econ_gym.make_game_batch(game_id, 2, max_cycles=2), np.random.default_rng(0)
    seen, _ = batch.reset(seed=0)
    dynamics, kind = batch.model.dynamics, "parallel" if batch.turn is None else "aec"
    env = pettingzoo.make(kind, game_id)
    env.reset(seed=0, options={"state": np.vstack(batch._state)[:, 1]})
    assert np.array_equal(env.state(), batch.state()[1])
    if batch.turn is None:
        actions = dynamics.actions[0].sample(rng, 2 * env.num_agents)
        actions = actions.reshape(2, -1, *actions.shape[1:])
        paid = env.step_arrays(actions[1])[1]
    else:
        assert np.array_equal(env.observe(env.agents[0]), seen[1, 0])
        env.step((actions := dynamics.actions[0].sample(rng, 2))[1])
        paid = list(env.rewards.values())
    rewards = batch.step(actions)[1]
    assert rewards.shape == (2, env.max_num_agents)
    if not dynamics.shock_law.laws:
        assert rewards[1] == pytest.approx(paid)
