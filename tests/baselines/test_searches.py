"""What a baseline offers to `econ-gym tune` reaches its learner."""

import sys

import pytest

import econ_gym
from econ_gym.benchmark.agents import find_agent
from econ_gym.benchmark.suite import make_entry
from econ_gym.envs.registration import make_model

COMPILED = {
    **dict.fromkeys(["jax-ppo", "jax-sac", "pathwise-pg", "mbpo", "td-mpc2"], "Cobweb-v0"),
    **dict.fromkeys(["jax-pqn", "alphazero", "muzero", "dreamer"], "EngineReplacement-v0"),
    **dict.fromkeys(["jax-independent-ppo", "jax-maddpg"], "Cournot-v0"),
    **dict.fromkeys(["jax-recurrent-ppo", "jax-independent-sac"], "Huggett-v0"),
    **dict.fromkeys(["jax-two-level-ppo", "jax-stackelberg-mean-field"], "DynamicTax-v0"),
}


@pytest.mark.parametrize(("name", "env"), COMPILED.items())
def test_a_compiled_learner_gets_what_is_searched(name, env, monkeypatch):
    agent = find_agent(name)
    train, ranges = agent.load(), dict(agent.declaration.search)
    monkeypatch.setattr(sys.modules[train.__module__], "train", lambda task, learner: learner)
    highest = {keyword: values[-1] for keyword, values in ranges.items()}
    # Made by hand, since opening it would solve the oracle.
    kind = econ_gym.GameTask if env in econ_gym.list_envs("pettingzoo") else econ_gym.ControlTask
    task = kind(make_entry({"env": env}).spec, make_model(env), seed=0, reads_model=True)
    learner = train(task, **highest)
    assert highest
    assert {keyword: getattr(learner, keyword) for keyword in ranges} == highest


@pytest.mark.parametrize(
    ("name", "env", "budget"),
    [
        ("independent-q", "KuhnPoker-v0", 200),
        ("wolf-phc", "Cournot-v0", 700),
        ("nash-q", "Bertrand-v0", 400),
        ("foe-q", "MarkovSoccer-v0", 4000),
        ("independent-ppo", "Cournot-v0", 1024),
        ("nfsp", "KuhnPoker-v0", 1000),
        ("structural-pg", "BeachBar-v0", 200),
        ("mirror-descent", "BeachBar-v0", 400),
    ],
)
def test_each_searched_setting_changes_what_a_game_learner_ends_with(name, env, budget):
    agent = find_agent(name)

    def distance(**settings):
        task = econ_gym.make_task(env, budget=budget, reads_model=agent.declaration.reads_model)
        return econ_gym.evaluate(task._model, agent.load()(task, **settings)).nash_conv

    assert agent.declaration.search
    for keyword, (low, high) in agent.declaration.search:
        assert distance(**{keyword: low}) != distance(**{keyword: high})
        with pytest.raises(ValueError, match=keyword):
            distance(**{keyword: -1.0})
