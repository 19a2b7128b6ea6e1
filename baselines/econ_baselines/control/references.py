"""The marks that a learner should beat. None of them takes a step."""

import econ_gym
from econ_gym import Policy, Task


@econ_gym.agent(tracks="control")
def random_play(task: Task) -> str:
    """Uniform over the action space: 0 digits by definition."""
    return "random"


@econ_gym.agent(tracks="control", reads_model=True)
def best_constant(task: Task) -> Policy:
    """The best action among those that ignore the state."""
    return econ_gym.best_constant(task.model)


@econ_gym.agent(tracks="control", reads_model=True)
def incumbent(task: Task) -> Policy:
    """The rule that the literature uses on this model, such as a base stock or a Taylor rule."""
    for rule in task.model.rules().values():
        return rule
    raise econ_gym.NotApplicableError("The model has no incumbent rule.")
