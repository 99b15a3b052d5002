"""Derivations of array models, in matrix notation."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy import sparse

import wdro_compile as wd
from tests.export.test_arrays import dispatch
from wdro_compile.reformulate.programs import finite_program

SAMPLES = np.random.default_rng(0).uniform(-1, 1, (4, 6))


def words(problem):
    derivation = problem.explain()
    for text in (str(derivation), derivation.latex(), derivation._repr_html_()):
        assert not re.search(r"form\d|Dummy|_epigraph|~", text)
    latex = derivation.latex()
    assert latex.isascii()
    assert latex.count("{") == latex.count("}")
    return " ".join(str(derivation).split())


def margins(radius=0.1, order=1, step=1):
    x, error = wd.array("x", 6), wd.array("error", 6)
    ball = wd.WassersteinBall(error, SAMPLES, radius, norm=1, order=order, support=abs(error) <= 2)
    return wd.Problem(minimize=x.sum(), subject_to=[ball.always(error[::step] <= x)])


def policy():
    y, gain, xi = wd.array("y", 4), wd.array("gain", 4, 6), wd.array("xi", 6)
    price, rule = wd.parameter("price", np.arange(1.0, 5)), y + gain @ xi
    ball = wd.WassersteinBall(xi, SAMPLES, radius=0.2, norm=2)
    limits = ball.max_cvar(np.arange(12).reshape(3, 4) @ rule, alpha=0.1) <= 1
    cost = ball.max_expectation(price @ rule) + (y**2).sum()
    return wd.Problem(minimize=cost, subject_to=[limits])


def test_an_array_is_printed_once_under_its_name():
    text = words(dispatch())
    assert "(A₁ output)[k] = load[k] ∀ k ∈ K₁" in text
    assert "A₁: 3 × 6, 6 nonzeros, each 1" in text
    assert "K₁ = {1, 2, 3}" in text
    assert "c₁ = (2, 2, 2, 5, 5, 5)" in text
    assert "12 decisions, 13 constraints and 6 worst-case terms" in text
    assert text.count("The CVaR of") == 1


def test_matrices_keep_the_numbers_and_signs_that_were_written():
    x = wd.array("x", 4)
    matrix = np.array([[-3.0, -1, 0, 7], [0, -2, -2, 0]])
    rules = [matrix @ x <= np.array([5, -6]), np.array([4, -2, 3, 9]) * x <= 1, 3 * x >= -2]
    text = words(wd.Problem(minimize=(np.array([-8, 1, -2, -4]) @ x) ** 2, subject_to=rules))
    assert "(A₁ x)[k] ≤ b₁[k]" in text
    assert "b₁ = (5, -6)" in text
    assert "A₁: 2 × 4, 5 nonzeros, from -3 to 7" in text
    assert "c₂ = (4, -2, 3, 9)" in text
    assert "c₂[k] x[k] ≤ 1" in text
    assert "3*x[k] ≥ -2" in text
    assert "(c₁ᵀ x)**2" in text


def test_parameters_are_named():
    text = words(policy())
    assert "priceᵀ y" in text
    assert "priceᵀ gain[:,0]" in text


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ["sup {error[k] - x[k] : ξ ∈ Ξ}", "[-ℓ_j]*(-ν) + σ_Ξ(ν) ≤ w", "if z[k] = -1"]),
        ({"order": np.inf}, ["‖ξ - ξ̂_i‖ ≤ ε for some i", "+ ε ‖z‖* ≤ w"]),
        ({"radius": 0}, ["error[k](i) ≤ w[k] + x[k] ∀ k ∈ K₁, ∀ i ≤ N"]),
        ({"step": -1}, ["ξ[n₁[k]] - x[k]", "error[5], error[4], …, error[0]"]),
    ],
)
def test_always_is_derived(settings, expected):
    text = words(margins(**settings))
    assert [phrase for phrase in expected if phrase not in text] == []


def test_a_divisor_keeps_its_parentheses():
    x, u = wd.array("x", 5, nonnegative=True), sp.Symbol("u", positive=True)
    ball = wd.WassersteinBall(u, [1, 2], radius=0.1)
    assert "-z/(1ᵀ x)" in words(wd.Problem(minimize=ball.max_expectation(x.sum() * sp.log(u))))


def test_letters_make_way_for_the_users_names():
    k, a = wd.array("k", 5), wd.array("A", 5)
    text = words(wd.Problem(minimize=a.sum(), subject_to=[a >= k.cumsum(), k >= 1]))
    assert "(A'₁ k)[k']" in text


@pytest.mark.parametrize("build", [dispatch, margins, policy, lambda: dispatch("expanded")])
def test_the_size_is_the_programs(build):
    problem = build()
    assert f"Size: {len(finite_program(problem._model, False, True).cost)} variables" in words(
        problem
    )


def test_the_length_does_not_grow_with_the_arrays():
    def lines(count):
        x, xi = wd.array("x", count), wd.array("xi", 6)
        ball = wd.WassersteinBall(xi, SAMPLES, radius=0.1, norm=1)
        exposure = np.random.default_rng(0).normal(size=(count, 6))
        band = sparse.eye_array(count) + sparse.eye_array(count, k=1)
        risk = ball.max_cvar(exposure @ xi - band @ x, alpha=0.1)
        return str(wd.Problem(minimize=x.sum(), subject_to=[risk <= 0]).explain()).count("\n")

    assert lines(5000) == lines(50) < 120


def test_a_policy_is_printed_by_its_columns():
    gain, xi = wd.array("gain", 4, 6), wd.array("xi", 6)
    ball, mixing = wd.WassersteinBall(xi, SAMPLES, radius=0.2), np.arange(1, 13).reshape(3, 4)
    limits = [ball.max_cvar(rule, alpha=0.1) <= 1 for rule in (gain @ xi, mixing @ gain @ xi)]
    text = words(wd.Problem(minimize=0, subject_to=limits))
    assert "gain[k,0]" in text
    assert "(A₁ gain[:,0])[k]" in text
    assert "(A₁ gain[:,5])[k]" in text
    assert "A₁: 3 × 4, 12 nonzeros, from 1 to 12" in text
    assert "A₂" not in text
