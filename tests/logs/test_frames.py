import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from econ_gym.logs import FrameError, check_frame

NAMES = {"states": ["period", "x"], "reward": "reward", "propensity": "propensity", "n_actions": 2}
ARRAYS = ["episode", "step", "states", "next_states", "has_next", "terminated", "action", "reward"]


def example():
    columns = {
        "episode": ["b", "b", "b", "a", "a"],
        "period": [0, 1, 2, 0, 1],
        "x": [1.0, 2.0, 3.0, 4.0, 5.0],
        "action": [0, 1, 1, 0, 1],
        "reward": [0.1, 0.2, 0.3, 0.4, 0.5],
        "propensity": [0.5, 0.5, 1.0, 0.2, 0.3],
        "terminated": [False, False, False, False, True],
        "truncated": [False, False, True, False, False],
    }
    return pd.DataFrame(columns, index=[10, 11, 12, 13, 14])


def test_a_frame_as_arrays():
    frame = example()
    panel = check_frame(frame, **NAMES)
    assert frame.equals(example())
    assert (len(panel), panel.n_episodes, panel.n_steps, panel.n_actions) == (5, 2, 3, 2)
    assert panel.by_episode(panel.reward).tolist() == [[0.4, 0.5, 0], [0.1, 0.2, 0.3]]
    assert panel.next_states[panel.has_next].tolist() == [[1, 5], [1, 2], [2, 3]]
    assert panel.terminated.tolist() == [False, True, False, False, False]
    assert panel["x"].tolist() == panel[["x"]][:, 0].tolist() == [4, 5, 1, 2, 3]


def test_next_states_come_from_their_own_columns_and_may_be_blank_at_a_termination():
    panel = check_frame(example().assign(next_x=[2, 3, 9, 5, None]), **NAMES)
    assert panel.next_states[panel.has_next].tolist() == [[1, 5], [1, 2], [2, 3], [3, 9]]
    with pytest.raises(FrameError, match="'next_x', row 12"):
        check_frame(example().assign(next_x=[2, 3, None, 5, 6]), **NAMES)


@given(st.permutations(range(5)), st.sampled_from(["episode", None]))
def test_rows_out_of_order_give_the_same_answer(order, episode):
    frames = example(), example().iloc[list(order)].reset_index(drop=True)
    first, second = (check_frame(frame, episode=episode, **NAMES) for frame in frames)
    assert all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ARRAYS)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("episode", None, "missing"),
        ("period", 0, "period 0 twice"),
        ("period", 1.5, "whole number"),
        ("x", np.nan, "missing"),
        ("x", np.inf, "finite"),
        ("x", "high", "'high' is not a finite number"),
        ("action", 2, "unknown action"),
        ("action", -1, "unknown action"),
        ("action", 0.5, "unknown action"),
        ("reward", pd.NA, "missing"),
        ("propensity", 0.0, "above 0"),
        ("propensity", 1.2, "at most 1"),
        ("terminated", True, "later rows"),
        ("truncated", 2, "neither true nor false"),
    ],
)
def test_an_error_names_the_column_and_the_row(column, value, cause):
    frame = example().astype({column: object})
    frame.loc[11, column] = value
    with pytest.raises(FrameError, match=f"Column '{column}', row 11: .*{cause}"):
        check_frame(frame, **NAMES)


@pytest.mark.parametrize(("dropped", "named"), [(11, 12), (10, 11), (14, 13)])
def test_gaps(dropped, named):
    with pytest.raises(FrameError, match=f"Column 'period', row {named}: .*gap"):
        check_frame(example().drop(dropped), **NAMES)


def test_unbalanced_and_shortened_panels():
    assert len(check_frame(example().drop([10, 14]), whole_episodes=False, **NAMES)) == 3
    assert len(check_frame(example().query("period < 2"), **NAMES)) == 4


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (example().rename(columns={"reward": "rewards"}), "no column 'reward'. Did you mean"),
        (pd.concat([example(), example()["x"]], axis=1), "more than one column 'x'"),
        (example()[:0], "no rows"),
        (example().to_numpy(), "DataFrame"),
        (example().assign(x=1j), "real number"),
        (example().assign(x=pd.Timestamp("2020-01-01")), "'x', row 10"),
    ],
)
def test_a_frame_that_cannot_be_read(frame, cause):
    with pytest.raises(FrameError, match=cause):
        check_frame(frame, **NAMES)


def test_nullable_and_categorical_columns():
    frame = example().convert_dtypes().astype({"action": "category", "episode": "category"})
    first, second = check_frame(frame, **NAMES), check_frame(example(), **NAMES)
    assert all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ARRAYS)
