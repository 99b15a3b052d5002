"""Arrays against numpy and pandas, which compute the same spelling on the symbols' values."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from pytest import approx
from scipy import sparse

import wdro_compile as wd
from wdro_compile.language.array.array import Array, as_array
from wdro_compile.language.array.blocks import ArrayEntry, Scalar
from wdro_compile.language.array.substitution import substituted

RANDOM = np.random.default_rng(0)
VALUES = {
    "x": RANDOM.normal(size=(3, 4)),
    "y": RANDOM.normal(size=4),
    "z": RANDOM.normal(size=(2, 3, 4)),
    "t": np.array(0.7),
}
MIX = RANDOM.normal(size=(4, 3)) * (RANDOM.random((4, 3)) < 0.7)
UNITS, HOURS = ["gas", "coal", "wind"], [3, 1, 2, 7]


def value_of(array, values=VALUES):
    def lookup(block):
        return np.ravel(values[str(block.expression) if isinstance(block, Scalar) else block.name])

    return array.labelled(substituted(array.coefficients, lookup).numbers)


def expanded_value_of(array):
    def number(symbol):
        is_entry = isinstance(symbol, ArrayEntry)
        return VALUES[symbol.family].flat[symbol.position] if is_entry else VALUES[symbol.name]

    entries = [
        float(entry.xreplace({s: sp.Float(float(number(s))) for s in entry.free_symbols}))
        for entry in array.entries()
    ]
    return np.reshape(entries, array.shape)


def symbols():
    return *(wd.array(name, VALUES[name].shape) for name in "xyz"), sp.Symbol("t")


SPELLINGS = """
t + x.sum(); t * x - y / t; t ** 2 / (1 + y * y); 2.0 ** y; abs(y) ** t; abs(y) ** [1, 2, 3, 0]
x @ y; y @ x.T; y @ y; x @ x.T; z @ y; z @ MIX; MIX @ z; x.T @ z; y[:3] @ z; MIX @ x @ MIX
y @ MIX; MIX.T @ y; [1, 2, 3, 4] @ y; x @ [t, 1, 2, t]; y @ MIX @ MIX.T @ y; x**0; x**1
sparse.csr_array(MIX) @ x; x @ sparse.csc_matrix(MIX); y @ sparse.coo_array(MIX)
sparse.csr_matrix(MIX.T) @ y; sparse.csr_matrix(MIX.T) * y; sparse.csr_array(MIX) + x.T
x.T - sparse.csr_array(MIX); np.dot(x, y); x.dot(2); np.inner(x, x); np.vdot(x, x)
np.outer(y, x[0]); np.kron(MIX, x); np.kron(y, y); np.subtract.outer(y, x); np.float64(2) * y
x[1]; x[-1, 2]; x[:, None]; x[..., 1]; z[..., None, 1:]; z[1, :, [0, 2]]; z[:, [0, 1], [2, 3]]
z[[0, 1], ..., [1, 2]]; x[MIX.T > 0]; z[:, MIX.T > 0]; y[[True, False, True, True]]; y[[]]
x[np.ix_([2, 0], [1, 1])]; y[np.array([[0, 1], [3, 3]])]; y[range(2)]; y[::-2]; y[:0].sum()
z.T; z.transpose(1, 0, 2); z.transpose((2, 0, 1)); np.moveaxis(z, 0, -1); z.swapaxes(0, 1)
x.reshape(2, -1); x.reshape((6, 2), order="F"); z.ravel(); x.flatten("F"); x[:1].squeeze()
z.sum(axis=(0, 2)); z.mean(1, keepdims=True); z.max(axis=-2); z.min(); x[:1].max(0); sum(x)
z.cumsum(1); x.cumsum(); np.add.reduce(x); np.maximum.reduce(x, 1); np.add.accumulate(x)
np.average(x, axis=0, weights=[1, 2, 3]); np.average(y, weights=[1, 2, 3, 4]); np.average(x)
np.concatenate([x, MIX.T], axis=1); np.concatenate([x, y], axis=None); np.append(y, 1)
np.stack([y, x[0], np.ones(4)], -1); np.vstack([x, y]); np.hstack([y, 0, y[0]]); np.hstack([x, x])
np.column_stack([y, x.T]); np.block([[x, x[:, :1]], [y, 1]]); y + [y[0], 1, t, x.sum()]
y + np.array([y[3], y[2], 1, 0]); np.diff(x); np.diff(z, 2, axis=1); np.diff(x, prepend=0)
np.diff(y, append=y[:1]); np.roll(x, 1, axis=1); np.flip(x); np.tile(y, (2, 2)); np.repeat(y, 2)
np.take(x, [2, 0], axis=1); np.delete(y, 1); np.split(y, 2)[1]; np.broadcast_to(y, (2, 4))
np.diag(y); np.diag(y, 1); np.diag(x); np.trace(x, 1); np.trace(z); np.tril(x); np.triu(x, 1)
np.linalg.norm(y); np.linalg.norm(x); np.linalg.norm(x, 1); np.linalg.norm(x, np.inf)
np.linalg.norm(y, 3); np.linalg.norm(x, 1, axis=0); np.linalg.norm(z, np.inf, -1, True)
np.where(MIX.T > 0, x, y); np.where([1, 0, 0, 1], 2, y); np.clip(x, -0.5, y); y.clip(max=0)
np.clip(y, 0, np.inf); np.maximum(-np.inf, y)
np.maximum(x, y); np.minimum(0, x); np.exp(x); np.log(abs(x)); np.log1p(x**2); np.sqrt(abs(y))
np.logaddexp(x, y); np.square(x - y); np.power(abs(y), 1.5); np.hypot(x, y); np.cosh(y); +y
np.log2(abs(y)); np.log10(abs(y)); np.expm1(y); np.exp2(y); np.reciprocal(y); np.exp(y - y)
"""


@pytest.mark.parametrize("spelling", SPELLINGS.strip().replace("\n", "; ").split("; "))
def test_a_spelling_computes_what_numpy_does(spelling):
    names = {"np": np, "sparse": sparse, "MIX": MIX}
    expected = eval(spelling, names | VALUES)
    array = eval(spelling, names | dict(zip("xyzt", symbols(), strict=True)))
    assert isinstance(array, Array) and array.shape == np.shape(expected)
    assert value_of(array) == approx(np.asarray(expected))
    assert expanded_value_of(array) == approx(np.asarray(expected))


def random_key(random, shape):
    def part(extent):
        choices = [
            int(random.integers(-extent, extent)),
            slice(None, None, int(random.choice([-1, 1, 2]))),
            slice(int(random.integers(extent)), None),
            random.integers(extent, size=2).tolist(),
            random.permutation(extent)[:2].tolist() * (1 + (extent < 2)),
        ]
        return choices[random.integers(len(choices))]

    skipped = int(random.integers(len(shape) + 1))
    key = [part(extent) for extent in shape[skipped:]]
    key.insert(int(random.integers(len(key) + 1)), None) if random.random() < 0.3 else None
    return (..., *key) if skipped else tuple(key)


def random_step(random, shape):
    """A function of an array of this shape and of the vector y."""
    data, key = (
        random.normal(size=shape[random.integers(len(shape) + 1) :]),
        random_key(random, shape),
    )
    steps = [
        lambda a, y: data - a,
        lambda a, y: a * data + y[0],
        lambda a, y: a * (a + y[1]),
        lambda a, y: a / (1 + a * a),
        lambda a, y: np.maximum(a, data) - abs(a),
        lambda a, y: a[..., None] * y[:2],
        lambda a, y: np.stack([a, -a], -1),
        lambda a, y: a[key],
        lambda a, y: a.T,
    ]
    if shape:
        axis, weights = int(random.integers(len(shape))), random.normal(size=(shape[-1], 2))
        steps += [
            lambda a, y: a.sum(axis),
            lambda a, y: a.min(axis, keepdims=True),
            lambda a, y: a.cumsum(axis),
            lambda a, y: a @ weights,
            lambda a, y: np.concatenate([a, a**2], axis),
            lambda a, y: a.reshape(shape[-1], -1),
        ]
    return steps[random.integers(len(steps))]


@pytest.mark.parametrize("seed", range(100))
def test_a_random_chain_computes_what_numpy_does(seed):
    random = np.random.default_rng(seed)
    (array, y, *_), expected = symbols(), VALUES["x"]
    for depth in range(5):
        step = random_step(random, array.shape)
        array, expected = step(array, y), step(expected, VALUES["y"])
        assert array.shape == np.shape(expected) and value_of(array) == approx(expected)
        if depth == 2 and seed % 4 == 0:
            assert expanded_value_of(array) == approx(expected)


@pytest.mark.parametrize("seed", range(100))
def test_selected_entries_keep_their_own_labels(seed):
    z = wd.array("z", list("ab"), list("cde"), list("fghi"))
    chosen = z[random_key(np.random.default_rng(seed), z.shape)]
    assert len(chosen.axes.labels) == chosen.ndim
    for position, entry in enumerate(chosen.entries()):
        labels = {label for label in chosen.axes.index(position) if isinstance(label, str)}
        assert labels <= set(entry.label)


LABELLED = [
    "table * x",
    "x / table + by_hour",
    "by_hour - x",
    "(x.T * by_unit).T",
    "by_unit @ x",
    "x @ by_hour",
    "table @ y",
    "y @ table.T",
    "table.dot(x.T)",
    "x @ table.T",
    "np.maximum(x, table)",
    "x.sum(axis=1) + by_unit",
    "x.max(axis=0) * y",
    "x.cumsum(axis=1)",
    "y[by_hour > 0]",
    "x.loc[by_unit > by_unit.min()]",
    "x.loc['coal']",
    "x.loc[:, 1]",
    "x.loc[['wind', 'gas'], [7, 3]]",
    "x.loc['coal':, 1:2]",
    "x.loc[::-1, 2:3:-1]",
]


@pytest.mark.parametrize("spelling", LABELLED)
@pytest.mark.parametrize("seed", range(3))
def test_labels_pair_as_in_pandas(spelling, seed):
    random = np.random.default_rng(seed)
    units, hours = random.permutation(UNITS), random.permutation(HOURS)
    data = {
        "np": np,
        "table": pd.DataFrame(random.normal(size=(3, 4)), units, hours),
        "by_unit": pd.Series(random.normal(size=3), units),
        "by_hour": pd.Series([-1.0, 2, 3, -4], hours),
    }
    frames = {"x": pd.DataFrame(VALUES["x"], UNITS, HOURS), "y": pd.Series(VALUES["y"], HOURS)}
    arrays = {"x": wd.array("x", UNITS, HOURS), "y": wd.array("y", HOURS)}
    found, expected = value_of(eval(spelling, data | arrays)), eval(spelling, data | frames)
    assert type(found) is type(expected) and found.shape == expected.shape
    assert found.reindex_like(expected).to_numpy() == approx(expected.to_numpy())


def test_numpy_functions_keep_labels():
    x, y = wd.array("x", UNITS, HOURS), wd.array("y", HOURS[::-1])
    units, hours = x.axes.labels
    assert np.diff(x).axes.labels == (units, hours[1:])
    assert np.diff(x, prepend=0).axes == np.roll(x, 1, axis=1).axes == x.axes
    assert (
        np.repeat(x, 2, axis=1).axes.labels == x.reshape(3, 2, 2).axes.labels[:2] == (units, None)
    )
    assert np.concatenate([x[:1], x[1:]]).axes == x.axes
    assert np.vstack([x, y]).loc[3, 7].entries() == y.loc[7].entries()


def test_values_with_three_axes_have_an_index_of_two_levels():
    table = value_of(wd.array("z", 2, UNITS, HOURS))
    assert table.loc[(1, "coal"), 7] == VALUES["z"][1, 1, 3]


def test_default_labels_of_pandas_are_positions_beside_other_labels():
    y = wd.array("y", list("abcd"))
    assert value_of(pd.Series([1, 2, 3, 4]) * y)["c"] == approx(3 * VALUES["y"][2])
    y = wd.array("y", [3, 2, 1, 0])
    assert value_of(pd.Series([1, 2, 3, 4]) * y)[3] == approx(4 * VALUES["y"][0])


def test_a_dictionary_with_the_keys_of_positions_pairs_by_key():
    assert value_of(wd.array("y", 4) @ {3: 1, 2: 0, 1: 0, 0: 0}) == approx(VALUES["y"][3])


def test_a_lag_pairs_by_position_once_the_labels_are_dropped():
    y = wd.array("y", HOURS)
    with pytest.raises(wd.ModelError, match="without_labels"):
        y[1:] - y[:-1]
    assert value_of(y[1:] - y.without_labels()[:-1]).to_numpy() == approx(np.diff(VALUES["y"]))
    with pytest.warns(UserWarning, match="undoes their order"):
        y - y[::-1]


def test_vectors_mix_with_arrays_on_either_side():
    a, v = wd.array("a", ["p", "q"]), wd.vector("v", ["q", "p"])
    p, q = a.entries()
    for mixed in (a * v, v * a, np.multiply(v, a)):
        assert isinstance(mixed, Array) and sp.sympify(mixed.loc["p"]) == p * v["p"]
    for mixed in (a @ v, v @ a, v.dot(a), np.dot(v, a)):
        assert sp.sympify(mixed) == p * v["p"] + q * v["q"]
    assert sp.sympify((v <= a).slack.loc["q"]) == q - v["q"]
    assert np.concatenate([v, a]).entries() == [*v, p, q]
    assert wd.Max(v, a).loc["p"].entries() == [wd.Max(v["p"], p)]
    assert (sp.Matrix([[1, 2], [0, 1]]) @ a).entries() == [p + 2 * q, q]


def test_the_product_of_an_array_with_itself_stays_a_square():
    y = wd.array("y", 2)
    first, second = y.entries()
    assert sp.sympify((y.sum() - 1) * (y.sum() - 1)) == (first + second - 1) ** 2


def test_a_sparse_matrix_is_never_written_out():
    size = 200_000
    product = sparse.eye_array(size, k=1) @ wd.array("x", size)
    assert str(product[5]) == "x[6]" and len(repr(product)) < 50


def test_data_are_copied():
    data = np.array([1.0, 2.0])
    array = as_array(data)
    data[0] = 5
    assert array.entries() == [1, 2]
