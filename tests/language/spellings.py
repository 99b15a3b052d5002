"""Numpy and pandas code, to be run on vectors of symbols and on numbers in their place."""

import numpy as np
import pandas as pd
import scipy.sparse
import sympy as sp

import wdro_compile as wd

_rng = np.random.default_rng(0)
_assets = ["a", "b", "c"]

VECTORS = {
    "x": wd.vector("x", 3),
    "y": wd.vector("y", 3),
    "z": wd.vector("z", 6),
    "w": wd.vector("w", _assets),
    "v": wd.vector("v", ["c", "a", "b"]),
    "h": wd.vector("h", [2, 0, 1]),
}
DATA = {
    "__name__": "spelling",
    "np": np,
    "pd": pd,
    "c": np.array([0.5, -2.0, 3.0]),
    "A": np.array([[1.0, 0.0, -2.0], [0.5, 3.0, 4.0]]),
    "Q": _rng.normal(size=(3, 3)),
    "mask": np.array([True, False, True]),
    "s": pd.Series({"b": 0.9, "c": 1.2, "a": 1.7}),
    "sector": pd.Series({"c": "oil", "b": "gas", "a": "oil"}),
    "limit": pd.Series({"oil": 3.0, "gas": 1.1}),
    "T": pd.DataFrame(_rng.normal(size=(2, 3)), ["gas", "oil"], ["c", "a", "b"]),
    "F": pd.DataFrame(_rng.normal(size=(3, 3)), ["p", "q", "r"], _assets),
    "C": pd.DataFrame(_rng.normal(size=(3, 3)), ["b", "a", "c"], ["c", "b", "a"]),
    "csr_array": scipy.sparse.csr_array,
    "csr_matrix": scipy.sparse.csr_matrix,
}


def listed(text):
    """The pieces of code in a text, which semicolons and line breaks separate."""
    return [case.strip() for line in text.splitlines() for case in line.split(";") if case.strip()]


def on_symbols(code):
    symbolic = {"m": VECTORS["z"].reshape(2, 3), "t": sp.Symbol("t"), "sp": sp, "wd": wd}
    return eval(code, {**DATA, **VECTORS, **symbolic})


def on_numbers(code, point):
    """An array stands for each vector, or a Series where it has labels."""
    numbers = {name: np.array([point[s] for s in vector]) for name, vector in VECTORS.items()}
    numbers |= {n: pd.Series(numbers[n], list(v.labels)) for n, v in VECTORS.items() if v.labels}
    numbers |= {"m": numbers["z"].reshape(2, 3), "t": point[sp.Symbol("t")]}
    return eval(code, {**DATA, **numbers})


def random_point(seed):
    symbols = [sp.Symbol("t"), *(symbol for vector in VECTORS.values() for symbol in vector)]
    values = np.random.default_rng(seed).uniform(0.5, 2, len(symbols))
    return dict(zip(symbols, values.tolist(), strict=True))


def at(value, point):
    """What was built from symbols, as numbers in an array or a pandas object."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.map(lambda entry: at(entry, point))
    if isinstance(value, sp.MatrixBase):
        entries = at(value.flat(), point)
        labels = getattr(value, "labels", None)
        return pd.Series(entries, list(labels)) if labels else entries.reshape(value.shape)
    if isinstance(value, list | tuple | np.ndarray | sp.And):
        return np.array([at(item, point) for item in value], float)
    number = sp.sympify(value).xreplace({symbol: sp.Float(v) for symbol, v in point.items()})
    return float(bool(number) if isinstance(number, sp.logic.boolalg.Boolean) else number)


def agree(found, expected):
    """The same numbers, by label where both have labels, in one shape but for axes of size 1."""
    if isinstance(found, pd.Series | pd.DataFrame) and type(expected) is type(found):
        expected = expected.reindex_like(found)
    found, expected = (np.squeeze(np.asarray(side, float)) for side in (found, expected))
    return found.shape == expected.shape and np.allclose(found, expected, rtol=1e-12, atol=1e-12)
