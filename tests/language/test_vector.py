"""Vectors with numpy and pandas, and the quick Max and Min."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd

u, v = sp.symbols("u v", real=True)
x = wd.vector("x", ["a", "b"], nonnegative=True)
a, b = x
MATRIX = np.array([[1, 2], [3, 4]])


def test_entries_are_real_symbols_with_the_assumptions():
    assert isinstance(x, sp.MatrixBase)
    assert x.shape == (2, 1)
    assert all(isinstance(s, sp.Symbol) and s.is_real and s.is_nonnegative for s in x)
    assert {x: 1}[wd.vector("x", ["a", "b"], nonnegative=True)] == 1
    assert x["b"] == x[1] == b


def test_products_with_arrays():
    assert np.array([1, 2]) @ x == x @ [1, 2] == x.dot([1, 2]) == a + 2 * b
    assert list(MATRIX @ x) == [a + 2 * b, 3 * a + 4 * b]
    assert sp.expand(x @ MATRIX @ x) == a**2 + 5 * a * b + 4 * b**2
    assert list(np.array([1, 2]) * x + 1) == [a + 1, 2 * b + 1]
    assert x @ x == a**2 + b**2


def test_entrywise_operations_and_slices():
    z = wd.vector("z", 3)
    assert (x * x - x**2 + 1 / x).sum() == 1 / a + 1 / b
    assert list(z[1:] - z[:-1] <= 1) == [z[1] - z[0] <= 1, z[2] - z[1] <= 1]
    assert list(x - x[::-1]) == [a - b, b - a]
    assert list(wd.Max(x - [1, 2], 0)) == [wd.Max(a - 1, 0), wd.Max(b - 2, 0)]
    assert x.norm() == sp.sqrt(a**2 + b**2)
    assert (x.T @ x)[0] == a**2 + b**2


def test_comparisons_give_a_relation_per_entry():
    assert list(MATRIX @ x <= np.array([5, 6])) == [a + 2 * b <= 5, 3 * a + 4 * b <= 6]
    assert list(np.array([5, 6]) >= x) == [a <= 5, b <= 6]


def test_labelled_data_pair_by_label():
    prices = pd.Series({"b": 1, "a": 5})
    assert x.dot(prices) == sum(prices * x) == 5 * a + b
    assert list(x <= prices) == [a <= 5, b <= 1]
    assert x.dot(wd.vector("y", ["b", "a"])).coeff(a).name == "y[a]"
    with pytest.raises(wd.DataError, match="in part"):
        x.dot(pd.Series({"a": 1, "c": 2}))


def test_a_chained_comparison_is_refused_and_not_halved():
    with pytest.raises(wd.ModelError, match="truth value"):
        0 <= x <= 1  # noqa: B015


@pytest.mark.parametrize(
    "equation", [sp.Eq(x, 2), sp.Eq(x - [2, 2], 0), sp.Eq(x, sp.Matrix([2, 2]))], ids=str
)
def test_equations_between_vectors(equation):
    assert wd.Problem(minimize=sum(x), subject_to=equation).solve().value == pytest.approx(4)


def test_infinite_bounds_are_no_bounds():
    result = wd.Problem(maximize=a - b, subject_to=x <= [3, np.inf]).solve()
    assert result.value == pytest.approx(3)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: wd.vector("x", 0),
        lambda: wd.vector("x", ["a", "a"]),
        lambda: wd.vector("x", "ab"),
        lambda: wd.vector("", 2),
        lambda: x + np.ones(3),
        lambda: wd.Max([]),
    ],
)
def test_wrong_declarations(declare):
    with pytest.raises(wd.ModelError):
        declare()


def test_max_and_min_take_arguments_or_one_iterable():
    assert wd.Max(u, v, 1) == wd.Max([u, v, 1]) == wd.Max(wd.Max(u, v), 1, u)
    assert wd.Min(k * u for k in range(1, 500)).subs(u, -1) == -499
    assert wd.Max(x).args == (a, b)
    assert wd.Max(u) == u


def test_text_is_never_parsed(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    ball = wd.WassersteinBall(u, [0], 1)
    for call in (wd.Max, ball.max_expectation, ball.max_probability, x.dot, x.__add__, x.__le__):
        with pytest.raises(wd.ModelError):
            call(code)
    with pytest.raises(wd.ModelError):
        wd.Problem(minimize=u, subject_to=[code])
    with pytest.raises(wd.ModelError):
        wd.evaluate(ball.max_expectation(u * v), at={v: code})
    assert not (tmp_path / "ran").exists()


def test_terms_substitute_their_decisions_and_survive_pickling():
    term = wd.WassersteinBall(u, [1.0], 1).max_expectation(wd.Max(a * u, b))
    assert term.free_symbols == {a, b}
    assert term.subs(u, 5) == term
    assert wd.evaluate(term.subs({a: 2, b: 0})).value == pytest.approx(4)
    problem, same = pickle.loads(pickle.dumps((wd.Problem(minimize=term, subject_to=a >= 2), term)))
    assert same == term
    assert problem.solve()[term] == pytest.approx(4)


def test_labels_survive_arithmetic_and_products_from_the_left():
    prices, other = pd.Series({"b": 10, "a": 1}), wd.vector("y", ["a", "b"])
    assert sp.expand((2 * x - other).dot(prices)) == 2 * a + 20 * b - other[0] - 10 * other[1]
    assert list(2 * x <= prices) == [2 * a <= 1, 2 * b <= 10]
    assert prices @ x == a + 10 * b
    table = pd.DataFrame({"b": [1, 3], "a": [2, 4]})
    assert list(table @ x) == list(x @ table.T) == [2 * a + b, 4 * a + 3 * b]


def test_integer_labels_are_not_taken_for_positions_in_silence():
    hours, arcs = wd.vector("h", [1, 2, 3]), wd.vector("f", [(0, 1), (1, 0), (1, 2)])
    assert (hours.loc[1].name, arcs.loc[1, 2].name) == ("h[1]", "f[(1, 2)]")
    with pytest.warns(UserWarning, match="loc"):
        assert hours[1].name == "h[2]"
    with pytest.raises(IndexError, match="loc"):
        arcs[0, 1]


@pytest.mark.parametrize("assumption", ["boolean", "nonneg", "lb"])
def test_assumptions_that_sympy_does_not_know_are_refused(assumption):
    with pytest.raises(wd.ModelError, match=assumption):
        wd.Problem(minimize=sum(wd.vector("z", 2, **{assumption: True})))


def test_an_equation_between_vectors_pairs_by_label():
    other = wd.vector("y", ["b", "a"])
    constraints = [sp.Eq(x, other), other >= pd.Series({"a": 1, "b": 10})]
    assert wd.Problem(minimize=sum(x), subject_to=constraints).solve()[2 * x].to_dict() == {
        "a": 2,
        "b": 20,
    }


def test_a_product_with_floats_is_the_expression_that_sympy_builds():
    x = wd.vector("x", 12)
    weights = np.random.default_rng(0).integers(-4, 4, size=(5, 12)) / 2
    for entries in (x, x + 1, 2 * x[::-1] - x[0], abs(x) + x * x[1]):
        expected = [
            sp.Add(*(float(w) * e for w, e in zip(row, entries, strict=True))) for row in weights
        ]
        assert list(weights @ entries) == list(entries @ weights.T) == expected
