"""What an agent is handed, and how its run is judged."""

import copy
import pickle

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO, SAC

import econ_gym
from tests.benchmark.helpers import ENGINE, figures_of, result_of
from tests.models.helpers import printed

GROWTH = {"env": "RealBusinessCycle-v0", "keywords": {"discount": 0.8}, "options": {"episodes": 50}}


def test_steps_are_counted_across_every_environment_and_copy():
    def train(task):
        env, envs, sb3 = task.make_env(), task.make_vec(5), task.make_sb3_vec(3)
        for each in (env, envs, sb3):
            each.reset()
        for single in (env, env.unwrapped, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
            single.step(0)
        envs.step(np.zeros(5, dtype=int))
        sb3.step(np.zeros(3, dtype=int))
        assert (task.steps_used, task.steps_left) == (12, 4)
        with pytest.raises(econ_gym.BudgetError):
            envs.step(np.zeros(5, dtype=int))
        return [0, 1]

    result = result_of(train, budget=16)
    assert (result.status, result.steps_used, result.figures["regret"]) == ("ok", 12, 0)


@pytest.mark.parametrize("keeps_checkpoint", [True, False])
def test_an_overrun_scores_the_last_checkpoint_as_it_then_stood(keeps_checkpoint):
    def train(task):
        env, table = task.make_env(max_episode_steps=-1), np.zeros(2, dtype=int)
        env.reset()
        env.step(0)
        if keeps_checkpoint:
            task.checkpoint(table)
        table[:] = 1
        while True:
            env.step(0)

    result = result_of(train, budget=30)
    assert result.steps_used == 30
    if keeps_checkpoint:
        assert result.figures["value"] == printed(3.454545)
        assert [steps for steps, _ in result.curve] == [1, 30]
    else:
        assert result.status == "failed"
        assert "no checkpoint" in result.message


@pytest.mark.parametrize(
    "peek",
    [
        lambda task: task.model,
        lambda task: task.make_env().unwrapped.model,
        lambda task: task.make_env().unwrapped.oracle,
        lambda task: econ_gym.oracle(task.make_vec(2)),
        lambda task: econ_gym.oracle(task.make_sb3_vec(2)),
        lambda task: econ_gym.evaluate(task.make_env(), "random"),
    ],
)
def test_the_model_and_the_oracle_are_withheld(peek):
    assert "WithheldError" in result_of(peek).message


def test_a_planner_declares_that_it_reads_the_model():
    planner = econ_gym.agent(reads_model=True)(lambda task: [0, int(task.model.discount > 0.5)])
    result = result_of(planner)
    assert (result.told, result.figures["digits"]) == ("the model", 6)


def test_declining_counts_only_before_the_first_step():
    def train(task, n_steps=0):
        env = task.make_env()
        env.reset()
        for _ in range(n_steps):
            env.step(0)
        raise econ_gym.NotApplicableError("Not for me.")

    assert result_of(train).status == "declined"
    assert result_of(lambda task: train(task, 1)).status == "failed"


def test_a_seed_fixes_a_run_and_all_agents_are_scored_on_the_same_shocks():
    def train(task):
        first, second = task.make_env(), task.make_env()
        capital = [env.reset()[0][0] for env in (first, second)]
        assert capital[0] != capital[1]
        share = 0.3 + capital[0] / 100 + first.action_space.sample()[0] / 100
        return lambda observation: [share]

    assert figures_of(train, **GROWTH) == figures_of(train, **GROWTH)
    assert figures_of(train, **GROWTH) != figures_of(train, seed=1, **GROWTH)
    batched = figures_of(lambda task: econ_gym.core.ConstantPolicy([0.4]), **GROWTH)
    assert figures_of(lambda task: lambda obs: [0.4], **GROWTH) == pytest.approx(batched)


@pytest.mark.parametrize("budget", [100, 2500])
def test_train_sb3_keeps_to_the_budget_and_carries_its_scaling(budget):
    def train(task):
        policy = econ_gym.train_sb3(task, PPO, n_steps=32, n_epochs=1, batch_size=32)
        envs = policy.learner.get_env()
        assert policy.learner.gamma == 0.8
        observations = np.array([[1, 1], [6, 0.98]], dtype=np.float32)
        scaled, _ = policy.learner.predict(envs.normalize_obs(observations), deterministic=True)
        for twin in (policy, copy.deepcopy(policy)):
            assert twin.act(observations, None) == pytest.approx((scaled + 1) / 2)
        assert twin.learner is not policy.learner.policy
        return policy

    result = result_of(train, budget=budget, **GROWTH)
    assert (result.status, result.message) == ("ok", "")
    assert result.steps_used == {100: 96, 2500: 2048}[budget]


def test_train_sb3_takes_off_policy_algorithms_and_declines_the_wrong_actions():
    result = result_of(lambda task: econ_gym.train_sb3(task, DQN, n_envs=4), budget=1003)
    assert (result.status, result.steps_used, len(result.curve)) == ("ok", 992, 5)
    assert result_of(lambda task: econ_gym.train_sb3(task, SAC)).status == "declined"


def test_make_task_gives_the_task_of_a_run():
    def play(task):
        env = task.make_env()
        return [env.reset()[0], *(env.step(0)[0] for _ in range(20))], task.budget, task.discount

    in_runner = []
    settings = {"seed": 3, "budget": 40}
    keywords = {"wear_probability": 0.1, "discount": 0.8}
    result_of(lambda task: in_runner.append(play(task)) or "random", keywords=keywords, **settings)
    assert in_runner == [play(econ_gym.make_task(ENGINE, **settings, **keywords))]
    assert in_runner[0][1:] == (40, 0.8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": 0}, "budget"),
        ({"seed": -1}, "seed"),
        ({"track": "contrl"}, "control"),
        ({"wear_probabilty": 0.1}, "wear_probability"),
    ],
)
def test_make_task_names_a_mistake(settings, message):
    with pytest.raises(ValueError, match=message):
        econ_gym.make_task(ENGINE, **settings)
