"""Input that could be read in two ways gets the reading that was meant, a warning or an error."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd

pytestmark = pytest.mark.filterwarnings("error")

wind, sun, reserve = sp.symbols("wind sun reserve")
price, load = (wd.vector(name, ["west", "east"]) for name in ("price", "load"))


def table(*columns):
    return pd.DataFrame([range(len(columns))], columns=pd.MultiIndex.from_tuples(columns))


@pytest.mark.parametrize(
    ("symbols", "columns", "expected"),
    [
        (price, [("spot", "east"), ("spot", "west")], [1, 0]),
        (price, [("east", "spot"), ("north", "spot"), ("west", "spot")], [2, 0]),
        ([wind, sun], [("MW", "sun", 1), ("MW", "wind", 1)], [1, 0]),
        (
            [price, load],
            [("load", "east"), ("load", "west"), ("price", "east"), ("price", "west")],
            [3, 2, 1, 0],
        ),
        (price, [("east", "load"), ("east", "price"), ("west", "price")], [2, 1]),
        (price, [("a", "y"), ("a", "x")], [0, 1]),
    ],
)
def test_columns_of_several_levels_match_by_label(symbols, columns, expected):
    assert wd.WassersteinBall(symbols, table(*columns), 0).samples.tolist() == [expected]


def test_levels_that_do_not_single_out_a_column():
    with pytest.raises(wd.DataError, match="one to one"):
        wd.WassersteinBall(price, table(("bid", "east"), ("ask", "east"), ("bid", "west")), 0)
    with pytest.warns(UserWarning, match="by position"):
        wd.WassersteinBall(price, table(("bid", "east"), ("bid", "north")), 0)


def test_rows_given_as_series_match_by_label():
    rows = [pd.Series({"east": 1, "west": 2}), pd.Series({"west": 4, "east": 3})]
    assert wd.WassersteinBall(price, rows, 0).samples.tolist() == [[2, 1], [4, 3]]


def test_a_transposed_table_and_stray_weights_get_a_warning():
    history = pd.DataFrame({"west": [1, 2], "east": [3, 4]}, index=["mon", "tue"])
    with pytest.warns(UserWarning, match=r"samples\.T"):
        wd.WassersteinBall(price, history.T, 0)
    with pytest.warns(UserWarning, match="only in part"):
        wd.WassersteinBall(price, history, 0, weights=pd.Series({"tue": 1, "wed": 3}))


def test_alpha_that_looks_like_a_confidence_level():
    ball = wd.WassersteinBall(wind, [0, 1, 2, 3], 0)
    with pytest.warns(UserWarning, match=r"alpha=0\.25") as caught:
        assert wd.evaluate(ball.max_cvar(wind, 0.75)).value == pytest.approx(2)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=r"alpha=0\.05"):
        ball.max_mean_cvar(wind, 0.95, rho=1)
    assert [ball.max_cvar(wind, alpha).alpha for alpha in (0.5, 1)] == [0.5, 1]


def test_an_uncertain_symbol_does_not_become_a_decision_in_silence():
    windy, sunny = wd.WassersteinBall(wind, [1], 0), wd.WassersteinBall(sun, [2], 0)
    loss = windy.max_expectation(abs(wind + sun))
    with pytest.warns(UserWarning, match="sun: uncertain"):
        wd.Problem(minimize=loss)
    with pytest.warns(UserWarning, match="sun: uncertain"):
        wd.Problem(minimize=reserve, subject_to=reserve >= sun)
    del sunny
    assert wd.Problem(minimize=loss).solve()[sun] == pytest.approx(-1)


@pytest.fixture
def dispatch():
    line = sp.symarray("line", (2, 2), nonnegative=True)
    export = line.sum(axis=1) - line.sum(axis=0)
    rules = [export[0] <= wind, export[1] <= sun]
    stage = wd.recourse(minimize=line[0, 1] + 2 * line[1, 0], over=line, subject_to=rules)
    ball = wd.WassersteinBall([wind, sun], [[5, -3]], 0)
    return wd.evaluate(ball.max_expectation(stage)), stage, line


@pytest.mark.parametrize(
    "row",
    [[5, -3], pd.Series({"sun": -3, "wind": 5}), pd.DataFrame({"sun": [-3], "wind": [5]})],
    ids=type,
)
def test_a_second_stage_reads_a_labelled_row_and_gives_a_whole_matrix(dispatch, row):
    result, stage, line = dispatch
    flows = result.second_stage(stage, row)
    assert flows[line] == pytest.approx(np.array([[0, 3], [0, 0]]))
    assert flows[pd.DataFrame(line, ["a", "b"], ["a", "b"])].loc["a", "b"] == pytest.approx(3)


def test_one_number_for_several_uncertain_symbols_may_be_an_index(dispatch):
    result, stage, _ = dispatch
    with pytest.warns(UserWarning, match=r"ball\.samples\[i\]"):
        assert result.second_stage(stage, 0).value == 0
    with pytest.raises(TypeError):
        list(result)
