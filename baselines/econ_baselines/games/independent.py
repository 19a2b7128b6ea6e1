"""OpenSpiel's tabular learners that see only their own observations and rewards."""

from open_spiel.python.algorithms.tabular_qlearner import QLearner
from open_spiel.python.algorithms.wolf_phc import WoLFPHC, WoLFSchedule
from open_spiel.python.rl_tools import ConstantSchedule, LinearSchedule

import econ_gym
from econ_baselines.games.self_play import SelfPlay
from econ_baselines.games.tables import Profile
from econ_gym import GameTask, NotApplicableError

STEP_SIZE = 0.1
#: WoLF-PHC's first policy step when it is winning, times its mean number of visits to a state.
WINNING_PACE = 50


@econ_gym.agent(tracks="games")
def independent_q(task: GameTask) -> Profile:
    """Q-learners who take each other for part of the environment (Tan, 1993)."""
    play = SelfPlay(task)
    return play.train(
        [
            QLearner(seat, n_actions, STEP_SIZE, exploration(task), play.discount)
            for seat, n_actions in enumerate(play.n_actions)
        ]
    )


@econ_gym.agent(tracks="games")
def wolf_phc(task: GameTask) -> Profile:
    """Policy hill-climbing that is quick when it is losing (Bowling and Veloso, 2002)."""
    if task.is_sequential:
        raise NotApplicableError("OpenSpiel's WoLF-PHC never improves an episode's first move.")
    play, halved_after = SelfPlay(task), task.budget / 5
    winning_step = min(WINNING_PACE * len(play.sets[0]) / task.budget, 0.1)
    return play.train(
        [
            WoLFPHC(
                seat,
                n_actions,
                step_size=ConstantSchedule(STEP_SIZE),
                epsilon_schedule=exploration(task),
                delta_w=WoLFSchedule(winning_step * halved_after, halved_after),
                delta_l=WoLFSchedule(4 * winning_step * halved_after, halved_after),
                discount_factor=play.discount,
            )
            for seat, n_actions in enumerate(play.n_actions)
        ]
    )


def exploration(task: GameTask) -> LinearSchedule:
    """The chance of a random action falls from 1 to 0.02 over the first half of the budget."""
    return LinearSchedule(1.0, 0.02, max(task.budget // 2, 1))
