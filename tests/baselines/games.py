"""Running an agent on a game, for the tests of the game baselines."""

from econ_gym.benchmark.task import TaskSpec
from econ_gym.benchmark.tracks.games import TRACK


def open_task(agent, name, budget, seed=0, **keywords):
    spec = TaskSpec("task", "games", f"{name}-v0", budget, keywords)
    return TRACK.open(spec, seed, agent.declaration.reads_model)


def figures(agent, name, budget, seed=0, **keywords):
    task = open_task(agent, name, budget, seed, **keywords)
    return TRACK.score(task, agent(task)).figures | {"steps": task.steps_used}
