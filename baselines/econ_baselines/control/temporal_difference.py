"""Tabular temporal-difference control."""

import random

import numpy as np

import econ_gym
from econ_baselines.control.tables import NumberedEnv, explore, is_checkpoint, new_table
from econ_gym import Task

#: A pair's n-th update has step size n to this power (Even-Dar and Mansour, 2003).
STEP_SIZE_POWER = -0.6


@econ_gym.agent(tracks="control")
def q_learning(task: Task) -> np.ndarray:
    """Watkins (1989)."""
    env, rng = NumberedEnv(task), random.Random(task.seed)
    q_values, visits, discount = new_table(env), new_table(env), task.discount
    state = env.reset()
    while task.steps_left:
        action = explore(q_values[state], env.feasible[state], task, rng)
        next_state, reward, terminated, truncated = env.step(action)
        later = 0 if terminated else max(q_values[next_state][a] for a in env.feasible[next_state])
        visits[state][action] += 1
        error = reward + discount * later - q_values[state][action]
        q_values[state][action] += visits[state][action] ** STEP_SIZE_POWER * error
        state = env.reset() if terminated or truncated else next_state
        if is_checkpoint(task):
            task.checkpoint(env.greedy_table(q_values))
    return env.greedy_table(q_values)
