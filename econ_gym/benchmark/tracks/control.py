"""Control: learn within a budget of steps, and return a policy."""

from typing import Any

from econ_gym.benchmark.task import Task, TaskSpec
from econ_gym.benchmark.tracks import Score, Track, scoring_seed
from econ_gym.core import Model
from econ_gym.oracles.cache import oracle_of
from econ_gym.scoring.evaluation import estimate_value, evaluate
from econ_gym.scoring.policies import as_policy
from econ_gym.scoring.rollouts import episodes_within
from econ_gym.scoring.simulated import check_sample
from econ_gym.scoring.slices import compare_on_slice

_SCORING_STEPS = 2**17
_CHECKPOINT_STEPS = 2**13


class ControlTrack(Track):
    """The policy is scored by `evaluate`; the option `episodes` sets how many are simulated."""

    options = ("episodes",)
    references = ("random", "best-constant", "incumbent")

    def check(self, spec: TaskSpec) -> None:
        super().check(spec)
        if not isinstance(self.model(spec), Model):
            raise ValueError(f"{spec.env} is a game, so its track is 'games'.")
        check_sample(spec.options.get("episodes"), 0)

    def open(self, spec: TaskSpec, seed: int, reads_model: bool) -> Task:
        model = self.model(spec)
        oracle_of(model)
        return Task(spec, model, seed, reads_model)

    def score(self, task: Task, answer: Any) -> Score:
        return score_policy(task, answer)

    def checkpoint_loss(self, task: Task, answer: Any) -> float:
        model, oracle = task._model, oracle_of(task._model)
        episodes = episodes_within(model, _CHECKPOINT_STEPS)
        value, _, _ = estimate_value(oracle, as_policy(answer, model), episodes, scoring_seed(task))
        return oracle.start_value - value


def score_policy(task: Task, answer: Any) -> Score:
    """A policy's regret on the task's model."""
    model = task._model
    episodes = task._spec.options.get("episodes") or episodes_within(model, _SCORING_STEPS)
    report = evaluate(model, answer, scoring_seed(task), episodes=episodes)
    figures = {name: getattr(report, name) for name in ("regret", "digits", "value", "stderr")}
    # One seed's picture is all that the report draws.
    drawn = compare_on_slice(oracle_of(model), as_policy(answer, model)) if task.seed == 0 else None
    return Score("regret", figures | report.measures, policy_slice=drawn)


TRACK = ControlTrack()
