import copy
import math

import numpy as np
import pytest

import econ_gym
from econ_gym.benchmark.leaderboard import Leaderboard
from econ_gym.benchmark.report.figures import curve_chart
from econ_gym.benchmark.runner import plan
from econ_gym.benchmark.suite import load_suite, make_entry
from econ_gym.benchmark.tracks.online import TRACK
from tests.benchmark.helpers import figures_of, result_of

CAUSES = {"env": "ParallelBandit-v0", "track": "online", "budget": 400}
SIMPLE = CAUSES | {"options": {"metric": "simple_regret"}}


def task_of(env, seed=0, **settings):
    return TRACK.open(make_entry({"env": env, "track": "online", **settings}).spec, seed, False)


def watching(steps, answer=None):
    def train(task):
        env = task.make_env()
        env.reset()
        for _ in range(steps):
            if env.step(0)[2]:
                env.reset()
        return answer

    return train


def test_a_result_carries_the_regret_curve():
    result = result_of(watching(400), **CAUSES)
    assert (result.metric, len(result.curve), result.curve[-1][0]) == ("regret", 12, 400)
    assert all(regret == pytest.approx(0.3 * steps) for steps, regret in result.curve)
    assert result.figures["digits"] == pytest.approx(math.log10(100 / 101))


def test_unused_steps_are_played_by_the_recommendation_or_at_random():
    stopped = figures_of(watching(100), **CAUSES)
    assert (stopped["regret"], stopped["unused_steps"]) == (pytest.approx(119, abs=2), 300)
    assert figures_of(watching(100, 58), **CAUSES)["regret"] == pytest.approx(30)
    assert figures_of(watching(401), **CAUSES)["regret"] == pytest.approx(120)


def test_simple_regret_is_that_of_the_recommendation():
    for answer, regret, digits in ((58, 0, 6), (3, 0.3, math.log10(100 / 101)), (None, 0.29703, 0)):
        figures = figures_of(watching(400, answer), **SIMPLE)
        assert (figures["simple_regret"], figures["digits"]) == pytest.approx(
            (regret, digits), 1e-5
        )
    assert "not a valid action" in result_of(watching(400, 101), **SIMPLE).message
    assert "no checkpoint" in result_of(watching(401), **SIMPLE).message


def test_there_is_no_second_environment_and_no_way_back():
    task = task_of("Fishery-v0", budget=500)
    env = task.make_env()
    assert env is task.make_env() is env.unwrapped
    env.reset()
    env.step(np.ones(1))
    with pytest.raises(RuntimeError, match="cannot be restarted"):
        env.reset()
    with pytest.raises(RuntimeError, match="cannot be copied"):
        copy.deepcopy(env)
    with pytest.raises(ValueError, match="time limit"):
        task.make_env(5)
    for make in (task.make_vec, task.make_sb3_vec):
        with pytest.raises(ValueError, match="n must be 1"):
            make(2)
    for ask in (lambda: env.oracle, lambda: env.model, lambda: econ_gym.RecordRegret(env)):
        with pytest.raises(econ_gym.WithheldError):
            ask()


def test_an_agent_can_choose_neither_its_shocks_nor_its_first_buyer():
    envs = [task_of("ContextualPricing-v0", seed).make_env() for seed in (0, 0, 1)]
    envs[1].reset(seed=5)
    first, again, other = (env.reset(seed=n)[0].tolist() for n, env in enumerate(envs))
    assert first == again != other


def test_vector_environments_of_one_copy_count_every_step():
    for make in ("make_vec", "make_sb3_vec"):
        task = task_of("BlockingMaze-v0", budget=450)
        envs = getattr(task, make)(1)
        envs.reset()
        while task.steps_left:
            envs.step(np.array([2]))
        assert TRACK.score(task, None).figures["regret"] == 45


def test_the_maze_keeps_its_phase_to_itself_and_counts_goals():
    env = task_of("BlockingMaze-v0").make_env()
    assert env.reset()[1] == env.step(0)[-1] == {}
    oracle = econ_gym.oracle("BlockingMaze-v0", switch_step=20)
    settings = {"budget": 100, "keywords": {"switch_step": 20}, "options": {"final_steps": 85}}
    figures = figures_of(lambda task: oracle, "BlockingMaze-v0", track="online", **settings)
    # Two goals in 20 steps, and then five of 16 steps each, which the old route misses.
    assert [figures[name] for name in ("reward", "final_reward", "regret")] == [2, 1, 5]


def test_uniform_play_has_no_digits_and_a_tie_has_none_at_all():
    assert figures_of("random", "Cobweb-v0", track="online", budget=100)["digits"] == 0
    blind = {"budget": 1000, "keywords": {"show_intent": False}}
    assert math.isnan(figures_of("random", "GreedyCasino-v0", track="online", **blind)["digits"])


def test_each_seed_may_have_its_own_instance():
    options = {"instance_per_seed": True}
    regrets = [
        figures_of(lambda _: 58, seed=s, **CAUSES, options=options)["regret"] for s in (0, 1)
    ]
    assert regrets == pytest.approx([0, 120])


def test_earlier_logs_are_offered_by_name():
    options = {"logs": {"observational": {"episodes": 30, "max_episode_steps": 1}}}
    task = task_of("GreedyCasino-v0", options=options)
    assert task.earlier_log("observational").frame.shape == (30, 2)
    with pytest.raises(econ_gym.NotApplicableError, match="no log called 'randomised'"):
        task.earlier_log("randomised")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "reward"}, "metric must be one of"),
        ({"final_steps": "80"}, "must be of type int"),
        ({"final_steps": 0}, "at least 1"),
        ({"instance_per_seed": True}, "has none"),
        ({"logs": {"observational": 200}}, "takes episodes and max_episode_steps"),
        ({"logs": {"observed": {}}}, "Did you mean 'observational'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        task_of("GreedyCasino-v0", options=options)


def test_the_report_draws_regret_over_time_with_an_interval():
    settings = {"env": "PostedPrice-v0", "track": "online", "budget": 250}
    results = [result_of("thompson", seed=seed, **settings) for seed in range(3)]
    (axes,) = curve_chart(Leaderboard(results).cells_of("PostedPrice-v0")).axes
    mean = np.mean([result.figures["regret"] for result in results])
    assert (axes.get_ylabel(), *axes.lines[0].get_xydata()[-1]) == ("regret", 250, mean)
    band = axes.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 250, 1].min() < mean < band[:, 1].max()


def test_the_suite_names_installed_agents_on_the_bandits_and_the_planning_models():
    envs = {job.entry.spec.env.removesuffix("-v0") for job in plan(load_suite("online"))}
    assert envs == {
        *("SegmentPricing", "PostedPrice", "ContextualPricing", "ParallelBandit", "GreedyCasino"),
        *("Cobweb", "Fishery", "SupplyChain", "BlockingMaze"),
    }
