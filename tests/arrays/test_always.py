"""Constraints at every outcome, against the vertices of the support or a closed form."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.oracles import lattice, near

u, s = wd.array("u", 3), wd.array("s", 4)
SAMPLES = np.array([[0.2, 0.3, 0.5], [0.6, 0.4, 0.0], [0.1, 0.1, 0.8]])
SLOPES = np.array([[1.0, -2.0, 0.5], [0.0, 0.0, 0.0], [0.0, 3.0, 0.0], [-1.0, -1.0, -4.0]])
SUPPORTS = {
    "box": ([u >= [-1, 0, 0], u <= [1, 2, 1]], lattice([-1, 1], [0, 2], [0, 1])),
    "cube": (abs(u) <= 1, lattice(*[[-1, 1]] * 3)),
    "corner": ([u >= 0, u.sum() <= 2], 2 * np.eye(4, 3)),
    "simplex": ([u >= 0, u.sum() == 1], np.eye(3)),
}
LOSSES = {
    "affine": lambda v: SLOPES @ v,
    "own coordinates": lambda v: np.array([1, -2, 0, 3]) * v[[0, 1, 2, 1]],
    "absolute": lambda v: abs(SLOPES @ v - 1) + abs(v[[2, 0, 1, 1]]),
    "maximum": lambda v: np.maximum(SLOPES @ v, np.arange(4) - v[[0, 0, 1, 2]]),
}


def least(ball, loss, method="auto"):
    return wd.Problem(minimize=s.sum(), subject_to=ball.always(loss <= s)).solve(method=method)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize(("order", "method"), [(1, "direct"), (2, "decomposition")])
def test_a_finite_order_reaches_every_vertex(support, loss, order, method):
    relations, vertices = SUPPORTS[support]
    ball = wd.WassersteinBall(u, SAMPLES, 0.01, norm=order, support=relations, order=order)
    expected = np.max([LOSSES[loss](vertex) for vertex in vertices], axis=0)
    assert least(ball, LOSSES[loss](u), method)[s] == near(expected)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("radius", [0, 0.3])
def test_order_infinity_and_radius_zero_stay_near_the_samples_that_have_weight(radius, loss):
    order = math.inf if radius else 1
    ball = wd.WassersteinBall(u, SAMPLES, radius, math.inf, [u >= 0, u <= 1], [1, 0, 2], order)
    steps = lattice(*[[-radius, radius]] * 3)
    corners = np.clip(SAMPLES[[0, 2], None] + steps, 0, 1).reshape(-1, 3)
    expected = np.max([LOSSES[loss](corner) for corner in corners], axis=0)
    assert least(ball, LOSSES[loss](u))[s] == near(expected)


@pytest.mark.parametrize(("norm", "dual"), [(1, math.inf), (2, 2)])
def test_order_infinity_adds_the_dual_norm(norm, dual):
    ball = wd.WassersteinBall(u, SAMPLES, 0.5, norm=norm, order=math.inf)
    expected = (SAMPLES @ SLOPES.T).max(axis=0) + 0.5 * np.linalg.norm(SLOPES, dual, axis=1)
    assert least(ball, SLOPES @ u)[s] == near(expected)


def test_curved_pieces_and_supports():
    peaks = np.array([0.5, 3.0, -2.0, 0.0])
    cube = wd.WassersteinBall(u, SAMPLES, 0.1, support=abs(u) <= 1)
    assert least(cube, -((u[[0, 1, 2, 0]] - peaks) ** 2))[s] == near([0, -4, -1, 0], 1e-5)
    sphere = wd.WassersteinBall(u, SAMPLES, 0.1, support=np.linalg.norm(u) <= 2)
    assert least(sphere, SLOPES @ u)[s] == near(2 * np.linalg.norm(SLOPES, axis=1))


def test_an_unbounded_support_allows_only_slopes_that_fall():
    ball = wd.WassersteinBall(u, SAMPLES, 0.1, support=u >= -1)
    assert least(ball, -abs(SLOPES) @ u)[s] == near(abs(SLOPES).sum(axis=1))
    assert least(ball, SLOPES @ u).status == "infeasible"


def test_an_infinite_bound_requires_nothing():
    ball = wd.WassersteinBall(u, SAMPLES, 0.1, support=u[1:] <= 2)
    rules = [ball.always(u - s[:3] <= [math.inf, 1, 0]), s >= 0]
    assert wd.Problem(minimize=s.sum(), subject_to=rules).solve()[s] == near([0, 1, 2, 0])


@pytest.mark.parametrize("support", SUPPORTS)
def test_an_affine_policy_meets_an_equation_at_every_vertex(support):
    relations, vertices = SUPPORTS[support]
    ball = wd.WassersteinBall(u, SAMPLES, 0.1, support=relations)
    base, gains, reserve = wd.array("base", 2), wd.array("gains", 2, 3), wd.array("reserve", 2)
    mask, prices = np.array([[1, 1, 0], [0, 1, 1]]), np.array([1.0, 3.0])
    output = base + (mask * gains) @ u
    rules = ball.always([output.sum() == 4 + SLOPES[0] @ u, abs(output) <= reserve])
    found = wd.Problem(minimize=prices @ reserve, subject_to=rules).solve()

    # The columns are the base, the gains and the reserve.
    outputs = np.array(
        [np.hstack([np.eye(2), np.kron(np.eye(2), v) * mask.ravel()]) for v in vertices]
    )
    reserves = np.tile(np.eye(2), (len(vertices), 1))
    by_hand = optimize.linprog(
        np.r_[np.zeros(8), prices],
        A_ub=np.block([[sign * outputs.reshape(-1, 8), -reserves] for sign in (1, -1)]),
        b_ub=np.zeros(2 * len(reserves)),
        A_eq=np.pad(outputs.sum(axis=1), [(0, 0), (0, 2)]),
        b_eq=4 + vertices @ SLOPES[0],
        bounds=(None, None),
    )
    assert found.value == near(by_hand.fun)


@pytest.mark.parametrize(("radius", "expected"), [(0, 0.6), (0.1, 1)])
def test_the_worst_outcome_can_be_read_and_passes_the_audit(radius, expected):
    ball, t = wd.WassersteinBall(u, SAMPLES, radius, support=abs(u) <= 1), sp.Symbol("t")
    rule = ball.always(sp.sympify(u[0]) <= t)
    assert wd.Problem(minimize=t, subject_to=rule).solve().value == near(expected)
    assert wd.evaluate(rule.lhs, at={t: 0}).value == near(expected)


def test_a_convex_excess_is_refused_by_its_entry():
    ball = wd.WassersteinBall(u, SAMPLES, 0.1, support=u <= 1)
    with pytest.raises(wd.ModelError, match=r"(?s)not concave.*u\[0\]\*\*2"):
        wd.Problem(minimize=s.sum(), subject_to=ball.always(u**2 <= s[:3]))


def test_a_relation_between_vectors_keeps_its_labels():
    error, cover = wd.vector("error", ["a", "b"]), wd.vector("cover", ["a", "b"])
    ball = wd.WassersteinBall(error, np.zeros((1, 2)), radius=1, support=error <= 3)
    covered = ball.always(error <= cover)
    result = wd.Problem(minimize=cover.dot([2, 5]), subject_to=covered).solve()
    assert result.shadow_price(covered).to_dict() == pytest.approx({"a": -2, "b": -5})


@pytest.mark.parametrize("size", [1, 4])
def test_an_unbounded_support_is_named_as_the_cause(size):
    error, cover = wd.array("error", size), wd.array("cover", size)
    ball = wd.WassersteinBall(error, np.zeros((1, size)), radius=1, support=error >= -1)
    result = wd.Problem(minimize=cover.sum(), subject_to=ball.always(error <= cover)).solve()
    with pytest.raises(wd.SolveError, match="give the ball a bounded support"):
        result[cover]
