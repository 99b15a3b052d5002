"""A wrong model gets an error that names the smallest culprit, the rule and the remedy."""

import pytest
import sympy as sp

import wdro_compile as wd

u, v, x, y = sp.symbols("u v x y", real=True)
BALL = wd.WassersteinBall([u, v], [[1, 2]], 1)
MEAN = BALL.max_expectation(x * u)


def lines(declare):
    with pytest.raises(wd.ModelError) as caught:
        declare().solve()
    first, *rest = str(caught.value).splitlines()
    return {"what": first, **{line.split()[0][:-1]: line[11:] for line in rest}}


@pytest.mark.parametrize(
    ("loss", "what", "culprit"),
    [
        (2 * sp.Min(x, u) + v, "not convex in the decisions", "Min(u, x)"),
        (wd.Max(0, 1 + sp.sin(u)), "neither", "sin(u)"),
        (u * v + u, "neither", "u*v"),
        (x * y * u, "not convex in the decisions", "x*y"),
        (x * sp.sqrt(u), "neither", "x*sqrt(u)"),
        (u * sp.Abs(x), "not convex in the decisions", "u*Abs(x)"),
        (-1 / u, "neither", "1/u"),
        (u**2 + v, "infinite", "u**2"),
        (sp.exp(u), "infinite", "exp(u)"),
        (-sp.log(u), "infinite", "log(u)"),
        (u + sp.nan, "undefined", "nan"),
        (sp.I * u, "not real", "I"),
        (sp.Symbol("u") + u, "same name", "u"),
        (sp.Symbol("n", even=True), "even", "n"),
        (sp.IndexedBase("z")[0] * u, "other than symbols", "z[0]"),
        (u + MEAN, "inside another", "max_expectation(u + max_expectation(u*x))"),
    ],
    ids=str,
)
def test_losses(loss, what, culprit):
    found = lines(lambda: wd.Problem(minimize=BALL.max_expectation(loss)))
    assert what in found["what"]
    assert sorted(found["in"]) == sorted(culprit)  # up to the order of the factors
    assert found["try"]


@pytest.mark.parametrize(
    ("parts", "what", "remedy"),
    [
        ({"maximize": MEAN}, "only be minimised", "min_expectation"),
        ({"minimize": -2 * MEAN}, "only be minimised", "min_expectation"),
        ({"minimize": x, "subject_to": MEAN >= 0}, "only be minimised", "min_expectation"),
        ({"minimize": x, "subject_to": sp.Eq(MEAN, 0)}, "only be minimised", "inequality"),
        ({"minimize": BALL.min_expectation(u)}, "only be maximised", "max_expectation"),
        ({"minimize": sp.Abs(MEAN)}, "only be minimised", "one side"),
        ({"maximize": BALL.max_cvar(u, 0.1)}, "only be minimised", "-profit"),
        (
            {"maximize": BALL.min_expectation(wd.Max(x, u))},
            "profit is not concave",
            "max_expectation",
        ),
        ({"minimize": y * MEAN}, "objective is not convex", "factors"),
        ({"minimize": MEAN + u}, "uncertain symbol", "inside"),
        ({"minimize": MEAN, "subject_to": x >= v}, "uncertain symbol", "every outcome"),
        (
            {"minimize": MEAN + wd.WassersteinBall(y, [0], 1).max_expectation(u)},
            "uncertain symbol",
            "inside",
        ),
        ({"minimize": MEAN, "subject_to": [x == 1]}, "False", "sp.Eq"),
        ({"minimize": MEAN, "subject_to": x > 0}, "strict", ">="),
        ({"minimize": MEAN, "subject_to": sp.Ne(x, 0)}, "not convex", "integer"),
        ({"minimize": MEAN, "subject_to": sp.Abs(x) >= 1}, "not convex", "from above"),
        ({"minimize": MEAN, "subject_to": [x + 1]}, "relations", "sp.Eq"),
        ({"minimize": wd.vector("z", 2)}, "one expression", "sum"),
        ({"minimize": x, "maximize": x}, "one objective", "minimize"),
    ],
    ids=str,
)
def test_problems(parts, what, remedy):
    found = lines(lambda: wd.Problem(**parts))
    assert what in found["what"]
    assert remedy in found["try"]


@pytest.mark.parametrize(
    ("loss", "setting"),
    [
        ((x * u) ** 2 + (y * v - 1) ** 2, {"support": [abs(u) <= 2, abs(v) <= 2], "norm": 2}),
        (-sp.log(x * u + y * v), {"support": [u >= 1, v >= 1], "norm": "inf"}),
        (-sp.log(u) - sp.log(v), {"support": [u >= 0, v >= 0], "order": "inf"}),
    ],
)
def test_a_finite_worst_case_is_not_called_infinite(loss, setting):
    term = wd.WassersteinBall([u, v], [[2, 2]], 1, **setting).max_expectation(loss)
    found = lines(lambda: wd.Problem(minimize=term, subject_to=[x >= 0, y >= 0, x + y >= 1]))
    assert "cannot be certified" in found["what"]


@pytest.mark.parametrize("radius", [0, 1])
def test_a_sample_outside_the_domain_is_named(radius):
    ball = wd.WassersteinBall(u, [1, -1], radius)
    with pytest.raises(wd.DataError, match=r"sample 1(.|\n)*log\(u\)"):
        wd.evaluate(ball.max_expectation(sp.log(u)))
    # One piece that is defined there is enough.
    term = ball.max_expectation(wd.Max(sp.log(u) + x, -100 - x))
    assert wd.Problem(minimize=term, subject_to=sp.Eq(x, 0)).solve().status == "optimal"


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({}, "without a value"),
        ({x: "1"}, "one expression"),
        ({x: 1, u: 2}, "uncertain"),
        ([1], "dictionary"),
    ],
)
def test_evaluation(at, message):
    with pytest.raises(wd.ModelError, match=message):
        wd.evaluate(MEAN, at=at)


def test_evaluation_honours_assumptions():
    p = sp.Symbol("p", nonnegative=True)
    with pytest.raises(wd.ModelError, match="assumptions"):
        wd.evaluate(BALL.max_expectation(sp.Abs(p) * u), at={p: -1})


def test_a_long_product_is_refused_before_it_is_multiplied_out():
    xi = wd.vector("xi", 80)
    loss = sp.Mul(*(first + second + 1 for first, second in zip(xi[::2], xi[1::2], strict=True)))
    with pytest.raises(wd.ModelError, match="multiplies many sums"):
        wd.evaluate(wd.WassersteinBall(xi, [[0] * 80], 1).max_expectation(loss))
