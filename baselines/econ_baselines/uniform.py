"""Uniform play, from which digits are counted."""

import econ_gym
from econ_gym import Task


@econ_gym.agent(tracks=("control", "games"))
def random_play(task: Task) -> str:
    """Uniform over the action space, for every player."""
    return "random"
