"""Which control tasks a learner wins against the best constant action, for the leaderboard."""

from collections.abc import Iterator

from econ_gym.analysis.formats import Table
from econ_gym.benchmark.agents import WHOLE_MODEL
from econ_gym.benchmark.leaderboard import Cell, Leaderboard
from econ_gym.benchmark.results import Result
from econ_gym.scoring.report import MAX_DIGITS

CONSTANT = "best-constant"


def best_learner(board: Leaderboard, task: str) -> Cell:
    """The agent with the most mean digits, of those that are not told the model."""
    return next(cell for cell in board.cells_of(task) if cell.told != WHOLE_MODEL)


def is_beaten(board: Leaderboard, task: str) -> bool:
    """Whether the best learner has more mean digits than the constant."""
    return bool(best_learner(board, task).digits.mean() > board.cells[task, CONSTANT].digits.mean())


def is_unbeatable(board: Leaderboard, task: str) -> bool:
    """Whether a constant is optimal on every seed."""
    return bool((board.cells[task, CONSTANT].digits == MAX_DIGITS).all())


def longer_twins(board: Leaderboard, task: str) -> Iterator[str]:
    """The tasks that differ from this one only by a larger budget."""
    own = board.tasks[task]
    for name, other in board.tasks.items():
        is_same = (other.env, other.keywords, other.options) == (own.env, own.keywords, own.options)
        if is_same and other.budget > own.budget:
            yield name


def table(runs: list[Result], longer_runs: list[Result]) -> Table:
    """The tasks on which no learner is ahead, and what a longer budget does there."""
    board, tasks = Leaderboard([*runs, *longer_runs]), sorted({run.task.name for run in runs})
    lost, rows = [task for task in tasks if not is_beaten(board, task)], []
    for task in lost:
        for name in (task, *longer_twins(board, task)):
            learner, constant = best_learner(board, name), board.cells[name, CONSTANT]
            wins = (learner.digits > constant.digits).sum()
            outcome = "the learner" if is_beaten(board, name) else "the constant"
            rows.append(
                [
                    task,
                    f"{learner.task.budget:,}",
                    learner.agent,
                    *(f"{cell.digits.mean():.2f}" for cell in (learner, constant)),
                    f"{wins} of {len(learner.runs)}",
                    "a constant is optimal" if is_unbeatable(board, name) else outcome,
                ]
            )
    columns = [
        "task",
        "steps",
        "best learner",
        "its digits",
        "the constant's",
        "seeds won",
        "ahead",
    ]
    note = (
        f"On {len(tasks) - len(lost)} of {len(tasks)} control tasks, fixed and drawn, some agent "
        "that is not told the model has more mean digits than the best constant action, which is "
        "found from the model. These are the others. The best learner is picked on the same runs, "
        "which flatters it."
    )
    return Table("Against the best constant action", columns, rows, numeric=(1, 3, 4, 5), note=note)
