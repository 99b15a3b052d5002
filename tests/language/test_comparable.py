"""Products with a vector that numpy or pandas have the last word on can still be compared."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd

x, spare = wd.vector("x", ["a", "b"], nonnegative=True), sp.Symbol("spare")
TABLE = np.array([[1.0, 0], [0, 2]])
FRAME = pd.DataFrame({"b": [0, 2], "a": [1, 0]}, index=["first", "second"])
LIMITS = pd.Series({"second": 8, "first": 3})

# Each says that x is at most 3 and 4.
SPELLINGS = {
    "frame": lambda: FRAME @ x <= [3, 8],
    "method": lambda: FRAME.dot(x) <= np.array([3, 8]),
    "labels in another order": lambda: FRAME @ x <= LIMITS,
    "reflected": lambda: FRAME @ x <= LIMITS,
    "after arithmetic": lambda: [LIMITS - FRAME @ x >= spare, spare >= 0],
    "flat array": lambda: TABLE @ np.ravel(x) <= [3, 8],
    "flat array, reflected": lambda: np.array([3, 8]) >= TABLE.dot(np.ravel(x)),
    "sums of rows": lambda: (TABLE * np.ravel(x)).sum(axis=1) - [3, 8] <= 0,
}


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_relations(spelling):
    result = wd.Problem(maximize=x.sum(), subject_to=spelling()).solve()
    assert (result[x["a"]], result[x["b"]]) == pytest.approx((3, 4))


def test_they_remain_a_series_and_an_array():
    product, flat = pickle.loads(pickle.dumps((FRAME @ x, np.ravel(x))))
    assert isinstance(product, pd.Series) and product["second"] == 2 * x["b"]
    assert (product >= 0).all()
    assert flat.sum() == flat @ [1, 1] == np.sum(flat) == x.sum()
    assert isinstance(flat.sum(), sp.Expr) and type(flat == flat) is np.ndarray


def test_a_column_is_not_broadcast():
    for product in FRAME @ x, TABLE @ np.ravel(x):
        with pytest.raises(wd.WdroError):
            _ = product <= np.array([[3], [8]])
