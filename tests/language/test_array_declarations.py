"""Arrays and parameters in relations, balls and assignments, and the spellings that are refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from pytest import approx

import wdro_compile as wd
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.declaration import parameter_values
from wdro_compile.language.assignment import assignment
from wdro_compile.language.expressions import relations

x, grid, t = wd.array("x", 2), wd.array("grid", ["a", "b"], ["p", "q", "r"]), sp.Symbol("t")
x0, x1 = x.entries()
TABLE = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], ["a", "b"], ["p", "q", "r"])


def test_relations_expand_with_their_constant_on_the_right():
    assert list(x >= -1) == list(np.float64(-1) <= x) == [x0 >= -1, x1 >= -1]
    assert list(abs(x) < [1, 2]) == [abs(x0) < 1, abs(x1) < 2]
    assert list(np.array([1, 2]) == x) == [sp.Eq(x0, 1), sp.Eq(x1, 2)]
    assert relations([x[0] == 2 * x[1], [x.sum() > 3]], "") == (sp.Eq(x0 - 2 * x1, 0), x0 + x1 > 3)
    assert [r.rhs for r in x + t <= t + x[::-1] + [sp.oo, 1]] == [-sp.oo, -1]


def test_a_symbol_on_the_left_leaves_the_relation_to_the_array():
    assert all(isinstance(r, Relation) for r in (t >= x, t == x, t == x[0], sp.Integer(1) < x))
    assert list(t >= x) == [t - x0 >= 0, t - x1 >= 0]


def test_relations_combine_into_events():
    event = ((x >= 0) & (t <= 1)) | ~(x[0] <= 5) | ((t >= 9) & (x[1] >= 9))
    holds = [bool(event.subs({x0: a, x1: b, t: 0})) for a, b in [(1, 1), (1, -1), (6, -1)]]
    assert holds == [True, False, True]


def test_an_array_is_a_key_and_a_member():
    assert {x: 1, grid: 2}[grid] == 2 and grid in [x, t, grid] and x not in (grid, None)
    assert x[0] in x and t not in x


def test_arrays_survive_pickling():
    assert pickle.loads(pickle.dumps(abs(grid) + t)).entries() == (abs(grid) + t).entries()


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("x + grid", r"\(2\) and \(2 \[a, b\], 3 \[p, q, r\]\)"),
        ("grid @ x", "inner axes"),
        ("x @ 2", "single number"),
        ("grid + TABLE.rename(columns={'r': 's'})", r"labels \['r', 's'\]"),
        ("grid[:, :2] * TABLE", r"labels \['r'\]"),
        ("grid[:, :2] * TABLE['p']", "order of the axes"),
        ("wd.array('m', ['a', 'b'], 2) * TABLE['p']", "another axis"),
        ("np.concatenate([x, grid])", "number of axes"),
        ("np.stack([x, grid[0]])", "one shape"),
        ("grid.sum(axis=2)", "no axis 2"),
        ("x[2]", "no such entry"),
        ("x[0, 0]", "more indices"),
        ("x[0.5]", "without labels"),
        ("x[x >= 0]", "mask of data"),
        ("grid.loc['c']", "this label"),
        ("x[:0].max()", "no entries"),
        ("x / [1, 0]", "divides by zero"),
        ("x * np.inf", "infinity"),
        ("x + [1, np.nan]", "missing"),
        ("x + 1j", "one expression"),
        ("x + 'a'", "never parsed"),
        ("0 <= x <= 1", "no truth value"),
        ("x[0] == x[1] == 1", "no truth value"),
        ("max(x)", "np.maximum"),
        ("x != 0", "no constraint"),
        ("x // 2", "floor_divide"),
        ("np.sin(x)", "np.sin"),
        ("np.sort(x)", "np.sort"),
        ("np.sum(x, where=[True, False])", "np.sum"),
        ("np.linalg.norm(grid, 2)", "norms of a matrix"),
        ("np.where(x >= 0, x, 0)", "depends on symbols"),
        ("sp.eye(2) * x", "two readings"),
        ("sp.exp(x)", "np.exp"),
        ("sp.Eq(x, 0)", "write =="),
        ("TABLE.mul(grid)", "by position"),
        ("relations(x, 'the support')", "relations"),
        ("wd.array('y', -1)", "neither a size"),
        ("wd.array('y', 2.5)", "neither a size"),
        ("wd.array('y', {'a', 'b'})", "neither a size"),
        ("wd.array('y', ['a', 'a'])", "not distinct"),
        ("wd.array(3, 3)", "needs a name"),
        ("wd.parameter('p', [1, np.inf])", "finite numbers"),
        ("wd.parameter('p', x)", "finite numbers"),
        ("wd.WassersteinBall(grid, np.zeros((5, 3, 2)), 1)", "shape"),
        ("wd.WassersteinBall(2 * x, np.zeros((5, 2)), 1)", "must be a symbol"),
        ("assignment({grid: np.zeros((3, 2))})", "same shape"),
        ("assignment({wd.array('on', 1, binary=True): 2})", "rule out"),
    ],
)
def test_a_wrong_spelling_is_refused(spelling, message):
    with pytest.raises(wd.WdroError, match=message):
        eval(spelling)


def test_a_parameter_keeps_a_copy_and_takes_new_data_by_label():
    table = TABLE.copy()
    cost = wd.parameter("cost", table)
    table.iloc[0, 0] = 9
    block, values = parameter_values(cost, 2 * TABLE.iloc[::-1, ::-1])
    assert list(block.value) == [1, 2, 3, 4, 5, 6] and list(values) == [2, 4, 6, 8, 10, 12]
    for key, value in [(cost, TABLE.T), (cost, 1), (2 * cost, TABLE), (grid, TABLE), (t, 1)]:
        with pytest.raises(wd.WdroError):
            parameter_values(key, value)


def test_samples_of_an_array_come_in_its_shape_or_flat_or_by_label():
    samples = np.arange(12.0).reshape(2, 2, 3)
    frames = [pd.DataFrame(sample, TABLE.index, TABLE.columns) for sample in samples]
    flat = pd.DataFrame([frame.stack() for frame in frames]).iloc[:, ::-1]
    shuffled = [frames[0].iloc[::-1], frames[1].iloc[:, ::-1]]
    for given in (samples, samples.reshape(2, 6), flat, flat.swaplevel(axis=1), shuffled):
        assert wd.WassersteinBall(grid, given, 1).samples.ravel() == approx(np.arange(12))
    turned = wd.WassersteinBall(grid.T, samples.transpose(0, 2, 1), 1)
    assert turned.samples[0] == approx([0, 3, 1, 4, 2, 5])


def test_values_of_an_array_pair_by_label():
    for value in (TABLE.iloc[::-1], TABLE.to_numpy(), TABLE.to_numpy().tolist(), range(1, 7)):
        assert list(assignment({grid: value}).values()) == [1, 2, 3, 4, 5, 6]
    assert assignment({x: 3, t: 1}) == {x0: 3, x1: 3, t: 1} and assignment({x[1]: 2}) == {x1: 2}


def test_a_term_of_an_array_or_of_a_parameter_is_an_array():
    ball = wd.WassersteinBall(x, [[1, 2]], 1)
    assert ball.max_cvar(x - t, 0.5).entries() == [ball.max_cvar(e - t, 0.5) for e in (x0, x1)]
    loss = sp.Max(wd.parameter("price", 2) * x0, 0)
    assert isinstance(ball.max_expectation(loss), Array)


@pytest.mark.parametrize("scale", [TABLE.iloc[::-1], TABLE.to_numpy(), TABLE.stack()[::-1]])
def test_a_scale_may_have_the_shape_of_the_array(scale):
    ball = wd.WassersteinBall(grid, np.zeros((1, 2, 3)), 1, norm=wd.ScaledNorm(scale))
    assert wd.evaluate(ball.max_expectation(grid.loc["b", "p"])).value == approx(1 / 4)


def test_the_rows_of_an_array_are_blocks_of_a_norm():
    ball = wd.WassersteinBall(grid, np.zeros((1, 6)), 1, norm=wd.BlockNorm(grid, 2))
    assert wd.evaluate(ball.max_expectation(grid.sum())).value == approx(np.sqrt(3))


def test_a_support_and_an_event_of_arrays():
    ball = wd.WassersteinBall(x, [[0, 0], [1, 3]], 10, support=abs(x) <= [2, 3])
    assert wd.evaluate(ball.max_expectation(x.sum())).value == approx(5)
    ball = wd.WassersteinBall(x, [[0, 0], [1, 3]], 0.25)
    assert wd.evaluate(ball.min_probability(x < 2)).value == approx(3 / 8)


@pytest.mark.parametrize("order", [1, 1.5, 2, 3, np.inf])
def test_a_norm_of_an_array_is_recognised(order):
    ball = wd.WassersteinBall(x, [[0, 0]], 10, support=np.linalg.norm(x, order) <= 1)
    assert wd.evaluate(ball.max_expectation(x.sum())).value == approx(2 ** (1 - 1 / order))


def test_a_second_stage_of_arrays():
    bought, stock = wd.array("bought", 2, nonnegative=True), wd.array("stock", 2)
    rush = wd.recourse(minimize=[2, 3] @ bought, over=bought, subject_to=stock + bought >= x)
    term = wd.WassersteinBall(x, [[2, 2]], 0.5).max_expectation(rush)
    assert wd.evaluate(term, at={stock: [1, 0]}).value == approx(2 + 6 + 1.5)


def test_the_conjugate_and_the_support_function_of_arrays():
    assert wd.conjugate((x**2).sum(), x)([2, 4]) == approx(5)
    assert wd.support_function(abs(x) <= [1, 2], x)([3, -1]) == approx(5)


@pytest.mark.parametrize("declare", [wd.array, wd.vector])
def test_a_binary_is_zero_or_one(declare):
    take = declare("take", 3, binary=True)
    problem = wd.Problem(maximize=[6, 1, 2] @ take, subject_to=[2, 2, 2] @ take <= 5)
    assert problem.solve().value == approx(8)
