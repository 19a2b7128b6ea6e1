"""The marks that a learner should beat. None of them takes a step."""

import numpy as np

import econ_gym
from econ_gym import ControlTask, Policy, Task
from econ_gym.core import ConstantPolicy


@econ_gym.agent(tracks="control", reads_model=True)
def best_constant(task: ControlTask) -> Policy:
    """The best action among those that ignore the state, by the task's own objective."""
    model, objective = task.model, task.objective
    if objective is None:
        return econ_gym.best_constant(model)
    layout = model.dynamics.action
    actions = layout.points(layout.at(np.arange(layout.n_points)))
    return max(
        (ConstantPolicy(action, in_natural_units=True) for action in actions),
        key=lambda policy: econ_gym.evaluate(model, policy, objective=objective).value,
    )


@econ_gym.agent(tracks="control", reads_model=True)
def incumbent(task: Task) -> Policy:
    """The rule that the literature uses on this model, such as a base stock or a Taylor rule."""
    for rule in task.model.rules().values():
        return rule
    raise econ_gym.NotApplicableError("The model has no incumbent rule.")
