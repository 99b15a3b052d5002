"""Quadratic losses at order 2, against closed forms, brute force and semidefinite programs."""

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import wdro_compile as wd
from tests.oracles import distances, lattice, near, numeric, worst_on_points

u, v, x, y = sp.symbols("u v x y", real=True)
SAMPLES = np.array([[0.5, -1.0], [1.5, 0.5], [-1.0, 0.25], [0.0, 1.0]])
GRID = lattice(*[np.linspace(-5, 5, 201)] * 2)


def plus(z):
    return wd.Max(0, z)


def ball_of(radius=0.4, samples=SAMPLES, norm=2, **options):
    return wd.WassersteinBall([u, v], samples, radius, norm=norm, order=2, **options)


def check_worst_case(result, loss, radius=0.4, norm=2, samples=SAMPLES):
    worst = result.worst_case()
    lengths = np.linalg.norm(worst.atoms - samples[worst.origins], norm, axis=1)
    assert worst.probabilities @ lengths**2 <= radius**2 * (1 + 1e-6)
    assert worst.probabilities @ numeric(loss, [u, v])(worst.atoms) == near(result.value)


LOSSES = {
    "product": u * v,
    "saddle": u**2 - 3 * v**2 + v,
    "shifted product": (u - 1) * (v + 2) - u**2,
    "squares": (u - 2 * v) ** 2 + 3 * (v + 1) ** 2,
    "square and slope": (u + v) ** 2 - 3 * v,
    "maximum": wd.Max(u * v, u**2 + v**2 - 1, 0.5 - u),
    "beside a concave piece": wd.Max(u * v, -sp.exp(v)),
    "hinge added": u * v + abs(u - 1),
    "positive part": plus(u - v) ** 2,
    "negative part": wd.Min(0, u - v) ** 2 + v,
    "asymmetric": 3 * plus(u - v) ** 2 + plus(v - u) ** 2,
    "two items": 3 * plus(u - 1) ** 2 + plus(1 - u) ** 2 + 2 * plus(v) ** 2,
    "acute parts": plus(u + v) ** 2 + plus(u - 0.5) ** 2,
    "obtuse parts": plus(u - v) ** 2 + plus(v - 0.2 * u) ** 2,
    "insensitive": plus(abs(u + v) - 0.5) ** 2,
    "part and product": plus(u) ** 2 - u * v,
}


@pytest.mark.parametrize("name", LOSSES)
def test_against_a_grid(name):
    loss = LOSSES[name]
    result = wd.evaluate(ball_of().max_expectation(loss))
    below = worst_on_points(numeric(loss, [u, v])(GRID), GRID, SAMPLES, 0.4, 2, order=2)
    assert result.exact and below - 1e-6 <= result.value <= below + 1e-2
    check_worst_case(result, loss)


@pytest.mark.parametrize("name", ["squares", "square and slope", "asymmetric", "two items"])
def test_convex_ones_in_the_one_norm(name):
    loss = LOSSES[name]
    result = wd.evaluate(ball_of(norm=1).max_expectation(loss))
    below = worst_on_points(numeric(loss, [u, v])(GRID), GRID, SAMPLES, 0.4, 1, order=2)
    assert result.exact and below - 1e-6 <= result.value <= below + 1e-2
    check_worst_case(result, loss, norm=1)


@pytest.mark.parametrize(("norm", "loss"), [(1, u * v), ("inf", u**2 + v**2), (3, u * v)])
def test_other_norms_are_refused(norm, loss):
    with pytest.raises(wd.ModelError, match="use norm=2"):
        wd.evaluate(ball_of(norm=norm).max_expectation(loss))


def test_a_matrix_norm_is_a_change_of_variables():
    scale = np.array([[2.0, 1.0], [0.0, 0.5]])
    a, b = np.linalg.inv(scale) @ [u, v]
    scaled = wd.evaluate(ball_of(norm=wd.ScaledNorm(scale, 2)).max_expectation(u * v + u))
    plain = wd.evaluate(ball_of(samples=SAMPLES @ scale.T).max_expectation(a * b + a))
    assert scaled.value == near(plain.value) and scaled.worst_case().attained


@pytest.mark.parametrize(("norm", "rate"), [(1, 2), (2, 5**0.5), ("inf", 3)])
def test_the_square_of_a_positive_part_in_any_norm(norm, rate):
    value = wd.evaluate(ball_of(norm=norm).max_expectation(plus(u - 2 * v) ** 2)).value
    assert value == near(
        (np.sqrt(np.mean(np.maximum(SAMPLES @ [1, -2], 0) ** 2)) + 0.4 * rate) ** 2
    )


def test_obtuse_positive_parts_give_a_labelled_bound_in_a_large_ball():
    loss = plus(u - v / 2) ** 2 + plus(v / 2 - 0.9 * u) ** 2
    result = wd.evaluate(ball_of(2).max_expectation(loss))
    below = worst_on_points(numeric(loss, [u, v])(GRID), GRID, SAMPLES, 2, 2, order=2)
    assert not result.exact and result.value >= below and "positive parts" in str(result)


def test_the_budget_goes_where_the_samples_have_no_slope():
    """The step in v is 1/2 at the price 3, and u takes the rest."""
    samples, loss = np.array([[0.0, 1.0]]), 3 * u**2 + v**2
    result = wd.evaluate(ball_of(1, samples).max_expectation(loss))
    assert result.value == near(3 * 0.75 + 1.5**2)
    check_worst_case(result, loss, 1, samples=samples)


def test_a_supremum_that_is_only_approached():
    result = wd.evaluate(ball_of().max_expectation(plus(u - 10) ** 2 + plus(v - 10) ** 2 / 2))
    worst = result.worst_case()
    assert result.value == near(0.16) and not worst.attained
    close = worst.approximate(1e-3)
    assert close.probabilities @ np.maximum(close.atoms[:, 0] - 10, 0) ** 2 >= 0.159


def by_hand(pieces, radius, alpha=None, samples=SAMPLES):
    """The least worst case of a maximum of ‖L·ξ + l‖² + ξ·Q·ξ + a·ξ + c, by the S-lemma."""
    z, price, s = cp.Variable(2), cp.Variable(nonneg=True), cp.Variable(len(samples))
    tau, rules = cp.Variable() if alpha else 0, [cp.abs(z) <= 2, *([s >= 0] if alpha else [])]
    for roots, curvature, slope, constant in pieces(*z):
        roots, curvature, slope = cp.bmat(roots), cp.bmat(curvature), cp.hstack(slope)
        for i, sample in enumerate(samples):
            side = (-slope / 2 - price * sample)[:, None]
            corner = s[i] + tau - constant + price * (sample @ sample)
            own = cp.bmat([[price * np.eye(2) - curvature, side], [side.T, corner * np.eye(1)]])
            rules.append(cp.bmat([[own, roots.T], [roots, np.eye(roots.shape[0])]]) >> 0)
    value = tau + (price * radius**2 + cp.sum(s) / len(samples)) / (alpha or 1)
    return cp.Problem(cp.Minimize(value), rules).solve(solver="CLARABEL")


def loss_of(pieces):
    xi, losses = sp.Matrix([u, v]), []
    for roots, curvature, slope, constant in pieces(x, y):
        squares = sum(r**2 for r in sp.Matrix(roots) @ sp.Matrix([u, v, 1]))
        form = sp.expand(xi.dot(sp.Matrix(curvature) @ xi))
        losses.append(squares + form + xi.dot(sp.Matrix(slope)) + constant)
    return wd.Max(losses)


FLAT = [[0, 0], [0, 0]]
MODELS = {
    "tracking": lambda x, y: [([[1, 0, -x], [1, 2, -y]], FLAT, [x, 0], 0)],
    "open loop": lambda x, y: [([[1, 0, -x], [1, 2, -y], [0, 1, x + y]], FLAT, [0, 0], 0)],
    "feedback": lambda x, y: [([[1, x, 0], [y, 1, x - 1], [x, y, 1]], FLAT, [0, 0], 0)],
    "with a slope": lambda x, y: [([[x, 1, y], [1, y, 0]], FLAT, [x - 1, y], x)],
    "one root and a slope": lambda x, y: [([[x, y - 1, 1]], FLAT, [y, 1], 0)],
    "weights": lambda x, y: [([[0, 0, x - y]], [[x + 1, y], [y, -x]], [1, 0], -x)],
    "everything": lambda x, y: [([[x, 1, y], [1, y, 1]], [[-1, x], [x, 0.5]], [y, 1], 0)],
    "maximum": lambda x, y: [
        ([[x, 1, y], [1, y, 0]], FLAT, [0, 0], 0),
        ([[0, 0, x - 1]], [[0, 1], [1, 0]], [y, 0], 1),
    ],
}
LIMITS = [abs(x) <= 2, abs(y) <= 2]


@pytest.mark.parametrize("alpha", [None, 0.4])
@pytest.mark.parametrize("name", MODELS)
def test_with_decisions(name, alpha):
    ball, loss = ball_of(), loss_of(MODELS[name])
    term = ball.max_cvar(loss, alpha) if alpha else ball.max_expectation(loss)
    result = wd.Problem(minimize=term, subject_to=LIMITS).solve()
    assert result.exact and result.value == near(by_hand(MODELS[name], 0.4, alpha), 3e-6)
    assert result[term] == near(result.value) and result.worst_case().attained


@pytest.mark.parametrize("name", ["open loop", "feedback", "everything"])
def test_decomposition_agrees(name):
    samples = np.random.default_rng(0).normal(size=(60, 2))
    term = ball_of(0.2, samples).max_cvar(loss_of(MODELS[name]), 0.3)
    problem = wd.Problem(minimize=term, subject_to=LIMITS)
    assert problem.solve(method="decomposition").value == near(problem.solve(method="direct").value)


@pytest.mark.parametrize("name", ["tracking", "with a slope", "everything"])
def test_one_piece_needs_only_the_mean_and_covariance(name, monkeypatch):
    from wdro_compile.solve import methods

    heights, solve = [], methods.solve_program
    monkeypatch.setattr(
        methods,
        "solve_program",
        lambda p, *rest: heights.append(len(p.constant)) or solve(p, *rest),
    )
    noise = np.random.default_rng(0).normal(size=(5000, 2))
    noise -= noise.mean(axis=0)
    white = noise @ np.linalg.inv(np.linalg.cholesky(np.cov(noise.T, bias=True))).T
    samples = SAMPLES.mean(axis=0) + white @ np.linalg.cholesky(np.cov(SAMPLES.T, bias=True)).T
    term = ball_of(0.4, samples).max_expectation(loss_of(MODELS[name]))
    value = wd.Problem(minimize=term, subject_to=LIMITS).solve().value
    assert value == near(by_hand(MODELS[name], 0.4), 3e-6) and max(heights) < 200


@pytest.mark.parametrize(("unit", "shift"), [(1e-5, 0), (1e3, -1e8)])
@pytest.mark.parametrize("name", ["open loop", "feedback"])
def test_units_and_shifts(name, unit, shift):
    loss = loss_of(MODELS[name]).subs({u: (u - shift) / unit, v: (v - shift) / unit})
    term = ball_of(0.4 * unit, shift + unit * SAMPLES).max_expectation(loss * unit**2)
    result = wd.Problem(minimize=term, subject_to=LIMITS).solve()
    assert result.value / unit**2 == near(by_hand(MODELS[name], 0.4), 3e-6)
    assert result.worst_case().attained


def test_integers():
    m, n = sp.symbols("m n", integer=True)
    term = ball_of().max_expectation(loss_of(MODELS["with a slope"]).subs({x: m / 2, y: n / 2}))
    best = min(wd.evaluate(term, at={m: i, n: j}).value for i, j in lattice(*[[-2, -1, 0, 1]] * 2))
    limits = [m >= -2, m <= 1, n >= -2, n <= 1]
    assert wd.Problem(minimize=term, subject_to=limits).solve().value == near(best)


@pytest.mark.parametrize("support", [[abs(u) <= 3, abs(v) <= 3], u + v <= 4, u**2 + v**2 <= 9])
def test_a_support_that_does_not_bind(support):
    term = ball_of(support=support).max_expectation(loss_of(MODELS["feedback"]))
    problem = wd.Problem(minimize=term, subject_to=LIMITS)
    result = problem.solve()
    assert result.exact and result.value == near(by_hand(MODELS["feedback"], 0.4), 3e-6)
    assert result[term] == near(result.value) and result.worst_case().attained
    assert [own.exact for own in problem.sweep([0.4, 5])] == [True, False]


@pytest.mark.parametrize(("name", "binds"), [("product", True), ("shifted product", False)])
def test_a_sample_on_the_edge_of_the_support(name, binds):
    loss, inside = LOSSES[name], GRID[(np.abs(GRID) <= 1.5 + 1e-9).all(axis=1)]
    result = wd.evaluate(ball_of(support=[abs(u) <= 1.5, abs(v) <= 1.5]).max_expectation(loss))
    below = worst_on_points(numeric(loss, [u, v])(inside), inside, SAMPLES, 0.4, 2, order=2)
    assert result.exact != binds and ("within the support" in str(result)) == binds
    assert below - 1e-6 <= result.value <= below + (0.1 if binds else 1e-2)


def test_exports_name_the_loss(tmp_path):
    problem = wd.Problem(minimize=ball_of().max_expectation(loss_of(MODELS["feedback"])))
    for export in (lambda: problem.write(tmp_path / "a.lp"), problem.to_pyomo):
        with pytest.raises(wd.ModelError, match=r"(?s)semidefinite.*in: .*u"):
            export()
    assert "semidefinite cone program" in str(problem.explain())
    with pytest.raises(wd.WdroError, match="semidefinite"):
        problem.solve(solver="highs")
    fixed = wd.Problem(minimize=ball_of().max_expectation(loss_of(MODELS["tracking"])))
    fixed.write(tmp_path / "a.lp")
    assert "second-order cone program" in str(fixed.explain())


def test_the_modulus_of_a_norm_is_a_singular_value(tmp_path):
    data = np.random.default_rng(0).normal(size=(12, 5))
    features, responses, fit = wd.array("f", 3), wd.array("r", 2), wd.array("fit", 2, 3)
    ball = wd.WassersteinBall([features, responses], data, 0.3, norm=2)
    term = ball.max_expectation(np.linalg.norm(responses - fit @ features))
    result, own = wd.Problem(minimize=term).solve(), cp.Variable((2, 3))
    errors = cp.norm(data[:, 3:] - data[:, :3] @ own.T, axis=1)
    value = cp.sum(errors) / 12 + 0.3 * cp.sigma_max(cp.hstack([own, np.eye(2)]))
    assert result.exact and result.value == near(cp.Problem(cp.Minimize(value)).solve("CLARABEL"))
    assert result[term] == near(result.value)
    with pytest.warns(UserWarning, match="only a safe bound.*semidefinite"):
        wd.Problem(minimize=term).write(tmp_path / "bound.lp")


@pytest.mark.parametrize(("edge", "value"), [(9, 2.5**2), (2.2, 2.2**2)])
def test_one_form_is_exact_whether_or_not_its_bounds_bind(edge, value):
    ball = wd.WassersteinBall(u, [-2, 2], 0.5, order=2, support=abs(u) <= edge)
    result = wd.Problem(minimize=ball.max_expectation((u - x) ** 2)).solve()
    assert result.exact and result.value == near(value)
    assert np.abs(result.worst_case().atoms) == near(value**0.5, 1e-3)


@pytest.mark.parametrize(
    "loss",
    [
        lambda f: (f - x * u - v) ** 2 + (f**2 - u - y * v) ** 2 + f * u,
        lambda f: f * u * v + (x - u) ** 2,
        lambda f: plus(f * u - x) ** 2 + (v - x) ** 2,
    ],
)
def test_fixed_coordinates_are_coefficients(loss):
    """Each sample has a loss of its own on the grid."""
    f, at = sp.Symbol("f"), {x: 0.5, y: -0.25}
    rows = np.c_[SAMPLES[:2], [1.0, 2.0]]
    ball = wd.WassersteinBall([u, v, f], rows, 0.4, 2, [abs(u) <= 9], order=2, fixed=f)
    limits = [sp.Eq(symbol, value) for symbol, value in at.items()]
    result = wd.Problem(minimize=ball.max_expectation(loss(f)), subject_to=limits).solve()
    losses = np.array([numeric(loss(row[2]).subs(at), [u, v])(GRID) for row in rows])
    costs = distances(rows[:, :2], GRID, 2) ** 2
    below = minimize_scalar(
        lambda price: price * 0.16 + (losses - price * costs).max(axis=1).mean(), bounds=(0, 99)
    ).fun
    assert result.exact and below - 1e-6 <= result.value <= below + 2e-2
    assert result.worst_case().attained


@pytest.mark.parametrize("spelling", ["arrays", "matrices", "products", "norm"])
def test_spellings_of_a_weighted_sum_of_squares(spelling):
    factor = np.array([[1.0, 0.5], [0.0, 2.0]])
    weights, errors = factor.T @ factor, sp.Matrix([x * u + v - 1, u - y])
    xi, z = wd.array("xi", 2), wd.array("z", 2)
    as_array = np.stack([z[0] * xi[0] + xi[1] - 1, xi[0] - z[1]])
    loss = {
        "arrays": lambda: as_array @ weights @ as_array,
        "norm": lambda: np.linalg.norm(factor @ as_array) ** 2,
        "matrices": lambda: (errors.T * sp.Matrix(weights) * errors)[0],
        "products": lambda: errors[0] ** 2 + errors[0] * errors[1] + 4.25 * errors[1] ** 2,
    }[spelling]()
    symbols = xi if spelling in ("arrays", "norm") else [u, v]
    term = wd.WassersteinBall(symbols, SAMPLES, 0.4, norm=2, order=2).max_expectation(loss)

    def pieces(x, y):
        return [([[x + 0.5, 1, -1 - 0.5 * y], [2, 0, -2 * y]], FLAT, [0, 0], 0)]

    assert wd.Problem(minimize=term).solve().value == near(by_hand(pieces, 0.4), 3e-6)


def test_an_indefinite_form_in_residuals_is_refused():
    first, second = x * u + v, y * v - 1
    with pytest.raises(wd.ModelError, match="not convex in the decisions"):
        wd.Problem(
            minimize=ball_of().max_expectation(first**2 + 3 * first * second + second**2)
        ).solve()
