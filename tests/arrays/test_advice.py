"""The advice that arrays and vectors give, followed on the spelling that drew it."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd

x, m = wd.array("x", 3), wd.array("m", 2, 3)
named, vector = wd.array("named", ["a", "b"]), wd.vector("vector", 3)
floor = wd.parameter("floor", [1, 2, 3])
X, M, NAMED = np.array([1.0, -2, 3]), np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([7.0, 8])
GAPPED, COSTS = np.array([2, np.nan, 4]), pd.Series({"c": 1, "d": 2})
DIVISORS = np.array([2, 0, 4])

# What is refused, words of the advice, what follows it, and the same in numbers.
SPELLINGS = {
    "sizes": (lambda: m + named.without_labels(), ".T", lambda: m.T + NAMED, M.T + NAMED),
    "new axis": (lambda: m + NAMED, "x[:, None]", lambda: m + NAMED[:, None], M + NAMED[:, None]),
    "labels": (lambda: named * COSTS, "to_numpy()", lambda: named * COSTS.to_numpy(), [7, 16]),
    "inner axes": (lambda: m.T @ x, "transpose", lambda: m @ x, M @ X),
    "@ with a number": (lambda: x @ 2, "use *", lambda: x * 2, 2 * X),
    "joining": (
        lambda: np.concatenate([m, x]),
        "x[None]",
        lambda: np.concatenate([m, x[None]]),
        np.vstack([M, X]),
    ),
    "stacking": (
        lambda: np.stack([x, x[1:]]),
        "np.hstack",
        lambda: np.hstack([x, x[1:]]),
        np.r_[X, X[1:]],
    ),
    "axis": (lambda: m.sum(axis=2), "from 0", lambda: m.sum(axis=1), M.sum(axis=1)),
    "no entries": (lambda: x[:0].max(), "select some", lambda: x[:2].max(), 1),
    "division": (lambda: x / DIVISORS, "select", lambda: x[::2] / DIVISORS[::2], [0.5, 0.75]),
    "gap": (lambda: x * GAPPED, "select", lambda: x[::2] * GAPPED[::2], [2, 12]),
    "infinity": (lambda: x * np.inf, "finite", lambda: x * 1e3, 1e3 * X),
    "mask": (lambda: x[x >= 0], "np.maximum(x, 0)", lambda: np.maximum(x, 0), [1, 0, 3]),
    "position": (lambda: named[5], ".loc takes labels", lambda: named.loc["b"], 8),
    "label": (lambda: named.loc["c"], "a list of labels", lambda: named.loc[["b"]], [8]),
    "sympy's function": (lambda: sp.exp(x), "np.exp", lambda: np.exp(x), np.exp(X)),
    "Python's max": (
        lambda: max(x[:2], x[1:]),
        "np.maximum",
        lambda: np.maximum(x[:2], x[1:]),
        [1, 3],
    ),
    "assignment": (
        lambda: x.__setitem__(0, 5),
        "np.where",
        lambda: np.where([True, False, False], 5, x),
        [5, -2, 3],
    ),
    "star": (lambda: sp.Matrix(M) * x, "A @ x", lambda: sp.Matrix(M) @ x, M @ X),
    "star by entry": (
        lambda: sp.Matrix(M) * x,
        "np.multiply",
        lambda: np.multiply(sp.Matrix(M), x),
        M * X,
    ),
    "pandas' method": (
        lambda: pd.Series(named),
        "use the operators",
        lambda: named * pd.Series({"b": 1, "a": 2}),
        [14, 8],
    ),
    "nested": (lambda: m + pd.Series([x, x, x]), "np.stack", lambda: np.stack([x, x]), [X, X]),
}


def advice_on(refused):
    with pytest.raises(wd.WdroError) as caught:
        refused()
    return str(caught.value).partition("try:")[2]


@pytest.fixture(scope="module")
def result():
    return wd.Problem(minimize=0, subject_to=[x == X, m == M, named == NAMED]).solve()


@pytest.mark.parametrize("refused, words, followed, value", SPELLINGS.values(), ids=SPELLINGS)
def test_spelling(result, refused, words, followed, value):
    assert words in advice_on(refused)
    assert np.asarray(result[followed()]) == pytest.approx(np.asarray(value))


def test_function_of_numbers_only(result):
    assert "apply it to result[x]" in advice_on(lambda: np.sort(x))
    assert np.sort(result[x]) == pytest.approx([-2, 1, 3])


def test_two_bounds():
    assert "[a <= x, x <= b]" in advice_on(lambda: 1 <= x <= 2)
    for bounds in [x >= 1, x <= 2], (x >= 1) & (x <= 2):
        assert wd.Problem(minimize=x[0] - x[1], subject_to=bounds).solve().value == pytest.approx(
            -1
        )


def test_new_values_of_a_parameter():
    problem = wd.Problem(minimize=x.sum(), subject_to=x >= floor)
    assert "what wd.parameter returned" in advice_on(lambda: problem.with_data({floor[:1]: [5]}))
    assert "one number per entry" in advice_on(lambda: problem.with_data({floor: 5}))
    assert "without gaps" in advice_on(lambda: problem.with_data({floor: GAPPED}))
    assert problem.with_data({floor: [5, 2, 3]}).solve().value == pytest.approx(10)


@pytest.mark.parametrize(
    "left",
    [pd.DataFrame(M) @ vector, M @ np.ravel(vector)],
    ids=["Series", "numpy array"],
)
def test_equation_with_a_vector(left):
    right = np.array([6, 15])
    words = advice_on(lambda: wd.Problem(minimize=0, subject_to=left == right))
    assert "[sp.Eq(gap, 0) for gap in left - right]" in words
    equations = [sp.Eq(gap, 0) for gap in left - right]
    assert wd.Problem(minimize=vector.sum(), subject_to=equations).solve().value == pytest.approx(3)
