"""A parameter at zero drops what it multiplies, with its domain, as the number 0 does."""

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import near

x, u, ONE = wd.array("x", 5), wd.array("u", 5), wd.parameter("one", 1.0)


@pytest.mark.parametrize(
    ("cost", "at_one"),
    [
        (lambda p: x - p * np.log(x), 1.0),
        (lambda p: x - p * np.sqrt(x), -0.25),
        (lambda p: x - (ONE - 1 + p) * np.log(x), 1.0),
        (lambda p: x + np.maximum(-p * np.log(x), 0), 1.0),
    ],
)
def test_each_entry_loses_its_own_domain(cost, at_one):
    first, second = np.array([0, 1, 1, 0, 0]), np.array([1, 1, 0, 0, 1])
    costs = cost(weights := wd.parameter("weights", first))
    problem = wd.Problem(minimize=costs.sum(), subject_to=x >= -1)
    for values, own in (first, problem), (second, problem.with_data({weights: second})):
        assert own.solve()[costs] == near(np.where(values, at_one, -1), 1e-5)


def test_other_values_with_the_same_zeros_keep_the_analysis():
    weights = wd.parameter("weights", [0, 1, 1, 1, 1])
    problem = wd.Problem(minimize=(x - weights * np.log(x)).sum(), subject_to=x >= -1)
    other = problem.with_data({weights: [0, 2, 2, 2, 2]})
    assert other._model.indexing is problem._model.indexing
    assert other.solve().value == near(4 * (2 - 2 * np.log(2)) - 1, 1e-5)


@pytest.mark.parametrize("is_sympy", [False, True])
def test_outcomes_are_no_longer_confined(is_sympy):
    ball, p = wd.WassersteinBall(u, np.ones((2, 5)), radius=3), wd.parameter("p", 1.0)
    terms = ball.max_expectation(p * np.sqrt(u) - u)
    total = sp.sympify(terms.sum()) if is_sympy else terms.sum()
    problem = wd.Problem(minimize=total)
    assert problem.solve().value == near(5 * 0.25, 1e-5)
    result = problem.with_data({p: 0}).solve()
    assert (result.value, result[terms[0]], *result[terms]) == near([10, *[2] * 6])
    assert result.out_of_sample(-np.ones((1, 5))) == near(5)
    assert wd.evaluate(terms[0], at={p: 0}).value == near(2)


def test_sympy_expressions_may_leave_the_domain_too():
    s, t, given = *sp.symbols("s t"), wd.parameter("p", 0.0)
    p, ball = sp.sympify(given), wd.WassersteinBall(t, [-1, -3], radius=1)
    cost = s - p * sp.log(s) + ball.max_expectation(p * sp.sqrt(t) - t)
    result = wd.Problem(minimize=cost, subject_to=[s >= -1, p * sp.sqrt(s) >= -1]).solve()
    assert (result.value, result[cost], result.out_of_sample([-4])) == near([2, 2, 3])


def test_a_decision_at_zero_keeps_the_domain_in_an_array_as_in_one_term():
    ball = wd.WassersteinBall(u, np.ones((2, 5)), radius=3)
    scale = wd.array("scale", 5, nonnegative=True)
    terms = ball.max_expectation(scale * np.sqrt(u) - u)
    assert wd.evaluate(terms, at={scale: 0}).value == near(np.zeros(5), 1e-6)


def test_a_ball_whose_terms_have_vanished_takes_new_samples():
    ball, p = wd.WassersteinBall(u, np.ones((2, 5)), radius=0), wd.parameter("p", 0.0)
    problem = wd.Problem(minimize=p * ball.max_expectation(np.sqrt(u)).sum())
    assert problem.solve().value == 0
    assert problem.with_data({p: 1, ball: np.full((1, 5), 4)}).solve().value == near(10)
