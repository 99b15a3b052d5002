"""The advice of solvers, exports and results, followed on the model that drew it."""

import math
import shutil
from dataclasses import replace

import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.backends import clarabel, highs, integers, outer_approximation
from wdro_compile.solve import methods

u, v, x, y = sp.symbols("u v x y")
n = sp.Symbol("n", integer=True)


def ball(radius=0.5, **setting):
    return wd.WassersteinBall(u, [2, 4, 6, 8], radius, **setting)


def plane(radius=0.5, **setting):
    return wd.WassersteinBall([u, v], [[0, 0], [1, 0]], radius, **setting)


def least(objective, *constraints):
    return wd.Problem(minimize=objective, subject_to=list(constraints))


def median():
    """Its value is 2.5."""
    return least(ball().max_expectation(abs(u - x)))


def whole_disc():
    """Its value is −√3."""
    return least(y, n**2 + y**2 <= 4, n >= 1)


def safe(event):
    return ball(0.1).min_probability(event) >= 0.9


def price(objective, constraint, *others):
    return least(objective, constraint, *others).solve().shadow_price(constraint)


def root_price(radius):
    origin = wd.WassersteinBall(u, [0], radius, support=u >= 0)
    return wd.evaluate(origin.max_expectation(sp.sqrt(u))).shadow_price(origin)


def reached(term, loss):
    worst = wd.evaluate(term).worst_case().approximate(1e-7)
    return worst.probabilities @ [loss(*atom) for atom in worst.atoms]


def far_product(centre):
    loss = (x - centre) * (u - centre) + (x - centre) ** 2
    return least(wd.WassersteinBall(u, [centre + 3], 0).max_expectation(loss))


def scaled_by(unit):
    return least(wd.WassersteinBall(u, [unit], 0).max_expectation(unit * x * u), x >= 1)


def mean_of(worst):
    return worst.probabilities @ worst.atoms[:, 0]


def above_nine(tolerance):
    worst = wd.evaluate(ball().max_probability(u > 9)).worst_case().approximate(tolerance)
    return worst.probabilities @ (worst.atoms[:, 0] > 9)


def of_two(read):
    terms = ball().max_cvar(u, 0.25), ball().max_expectation(2 * u)
    return read(least(sum(terms)).solve(), *terms)


def rush(outcome):
    bought = sp.Symbol("bought", nonnegative=True)
    cost = wd.recourse(minimize=4 * bought, over=bought, subject_to=[bought >= u + v])
    return wd.evaluate(plane().max_expectation(cost)).second_stage(cost, outcome)[bought]


def two_balls(samples):
    first, second = ball(), wd.WassersteinBall(v, [0], 1)
    result = least(first.max_expectation(u) + second.max_expectation(v)).solve()
    return result.out_of_sample(samples(first, second))


LENGTH, SQUARE = sp.sqrt(u**2 + v**2), [abs(u) <= 1, abs(v) <= 1]
AUTOMATIC = "leave out `solver`"

# What is refused, words of the advice, what follows it, and the value that this must have.
ADVICE = {
    "cones for HiGHS": (
        lambda: whole_disc().solve("highs"),
        AUTOMATIC,
        lambda: whole_disc().solve(),
        -math.sqrt(3),
    ),
    "integers for Clarabel": (
        lambda: whole_disc().solve("clarabel"),
        AUTOMATIC,
        lambda: whole_disc().solve(),
        -math.sqrt(3),
    ),
    "option of HiGHS": (
        lambda: median().solve(options={"presolve": 7}),
        "HiGHS manual",
        lambda: median().solve(options={"presolve": "off"}),
        2.5,
    ),
    "option of Clarabel": (
        lambda: median().solve("clarabel", options={"iterations": 99}),
        "clarabel.DefaultSettings()",
        lambda: median().solve("clarabel", options={"max_iter": 99}),
        2.5,
    ),
    "optimum that is not attained": (
        lambda: least(1 / x, x >= 1).solve(),
        "bound the decisions",
        lambda: least(1 / x, x >= 1, x <= 100).solve(),
        0.01,
    ),
    "method": (
        lambda: median().solve(method="benders"),
        "'decomposition'",
        lambda: median().solve(method="decomposition"),
        2.5,
    ),
    "gap": (
        lambda: median().solve(options={"decomposition_gap": 5}),
        "such as 1e-4",
        lambda: median().solve(options={"decomposition_gap": 1e-4}),
        2.5,
    ),
    "no solver": (lambda: median().solve(3), '"highs"', lambda: median().solve("highs"), 2.5),
    "misspelt solver": (lambda: median().solve("hihgs"), AUTOMATIC, lambda: median().solve(), 2.5),
    "no time": (
        lambda: median().solve(time_limit=0).value,
        "raise the time_limit",
        lambda: median().solve(time_limit=60),
        2.5,
    ),
    "no iterations": (
        lambda: median().solve("clarabel", options={"max_iter": 1}).value,
        "the limit in the options",
        lambda: median().solve("clarabel", options={"max_iter": 100}),
        2.5,
    ),
    "vanishing relation, closed": (
        lambda: least(x, safe(x * u > 0), x >= 0, x <= 1).solve(),
        "let equality count as safe",
        lambda: least(x, safe(x * u >= 0), x >= 0, x <= 1).solve(),
        0,
    ),
    "vanishing relation, avoided": (
        lambda: least(x, safe(x * u > 0), x >= 0, x <= 1).solve(),
        "away from zero",
        lambda: least(x, safe(x * u > 0), x >= 0.01, x <= 1).solve(),
        0.01,
    ),
    "overflow": (
        lambda: scaled_by(1e200).solve(),
        "rescale the data",
        lambda: scaled_by(1).solve(),
        1,
    ),
    "lost digits": (
        lambda: far_product(1.7e9).solve(),
        "let a decision stand for x - c",
        lambda: far_product(0).solve(),
        -2.25,
    ),
    "no slope": (lambda: root_price(0), "small positive radius", lambda: root_price(0.01), 5),
    "restated constraint": (
        lambda: price(-x, x / y <= 7, y >= 1, y <= 2),
        "a convex function that is at most a concave one",
        lambda: abs(price(-x, x <= 7 * y, y >= 1, y <= 2)),
        1,
    ),
    "price of a stranger": (
        lambda: least(x, x >= 1).solve().shadow_price(x >= 2),
        "pass that to subject_to and here",
        lambda: abs(price(x, x >= 2)),
        1,
    ),
    "bound on a loss": (
        lambda: reached(plane(0.9, norm=2, support=SQUARE).max_expectation(LENGTH), math.hypot),
        "the 1-norm and a support of bounds",
        lambda: reached(plane(0.9, support=SQUARE).max_expectation(LENGTH), math.hypot),
        1 + 0.4 * (math.sqrt(2) - 1),
    ),
    "bound on a probability": (
        lambda: wd.evaluate(
            plane(norm=2, support=u <= 1.2).max_probability(u**2 + v**2 >= 4)
        ).worst_case(),
        "drop the support",
        lambda: reached(
            plane(norm=2).max_probability(u**2 + v**2 >= 4), lambda *atom: math.hypot(*atom) >= 2
        ),
        0.5,
    ),
    "escape": (
        lambda: wd.evaluate(ball().max_expectation(wd.Max(0, u - 20))).worst_case().atoms,
        "approximate(tolerance)",
        lambda: reached(ball().max_expectation(wd.Max(0, u - 20)), lambda a: max(0, a - 20)),
        0.5,
    ),
    "no tolerance": (lambda: above_nine(0), "such as", lambda: above_nine(1e-5), 1 / 3),
    "tiny tolerance": (lambda: above_nine(1e-30), "larger", lambda: above_nine(1e-5), 1 / 3),
    "outside a domain": (
        lambda: least(x, x >= -1).solve()[sp.log(x)],
        "constrain the decisions to its domain",
        lambda: least(x, x >= 1).solve()[sp.log(x)],
        0,
    ),
    "which term": (
        lambda: of_two(lambda result, *_: result.worst_case()),
        "result.worst_case(term)",
        lambda: of_two(lambda result, _, mean: mean_of(result.worst_case(mean))),
        5.5,
    ),
    "no tail": (
        lambda: of_two(lambda result, _, mean: result.value_at_risk(mean)),
        "pass a CVaR",
        lambda: wd.evaluate(ball(0).max_cvar(u, 0.05)).value_at_risk(),
        8,
    ),
    "half an outcome": (lambda: rush({u: 1}), "each uncertain", lambda: rush({u: 1, v: 2}), 3),
    "samples of two balls": (
        lambda: two_balls(lambda *_: [1, 3]),
        "{ball: samples}",
        lambda: two_balls(lambda first, second: {first: [1, 3], second: [5]}),
        7,
    ),
    "undefined at a new sample": (
        lambda: wd.evaluate(ball().max_expectation(sp.sqrt(u))).out_of_sample([4, -1]),
        "drop the sample",
        lambda: wd.evaluate(ball().max_expectation(sp.sqrt(u))).out_of_sample([4]),
        2,
    ),
}


def advice_on(refused):
    with pytest.raises(wd.WdroError) as caught:
        refused()
    return str(caught.value).partition("try:")[2]


@pytest.mark.parametrize("refused, words, followed, value", ADVICE.values(), ids=ADVICE)
def test_advice_can_be_followed(refused, words, followed, value):
    assert words in advice_on(refused)
    found = followed()
    assert getattr(found, "value", found) == pytest.approx(value, rel=1e-4, abs=1e-6)


def test_bound_that_is_attained_needs_no_advice():
    """Mass that leaves the origin gains the Lipschitz modulus, and the square has room for it."""
    term = plane(norm=2, support=SQUARE).max_expectation(LENGTH)
    assert reached(term, math.hypot) == pytest.approx(0.5 + 0.5)


@pytest.mark.parametrize("failing, other", [(highs, "clarabel"), (clarabel, "highs")])
def test_solver_without_a_verdict(monkeypatch, failing, other):
    monkeypatch.setattr(failing, "_STATUSES", {})
    name = failing.__name__.rpartition(".")[2]
    assert "another `solver`" in advice_on(lambda: median().solve(name))
    assert median().solve(other).value == pytest.approx(2.5)


def test_solver_that_stops_short(monkeypatch):
    monkeypatch.setitem(highs._STATUSES, "kOptimal", "limit")
    assert "set `time_limit`" in advice_on(lambda: median().solve("highs"))
    result = median().solve("highs", time_limit=60)
    assert (result.status, result.value) == ("limit", pytest.approx(2.5))


def test_search_over_integers_that_does_not_end(monkeypatch):
    monkeypatch.setattr(outer_approximation, "_CONIC_NODES", 0)
    monkeypatch.setattr(outer_approximation, "_MOST_FRUITLESS", -1)
    problem = least(sp.exp(-n) + n / 100)
    assert "set `time_limit`" in advice_on(problem.solve)
    assert problem.solve(time_limit=60).value == pytest.approx(math.exp(-5) + 0.05)


def test_integers_that_leak(monkeypatch):
    monkeypatch.setattr(integers, "_MOST_BRANCHES", 0)

    def opening(most):
        rows = [x <= most * n, x + y >= 1, x >= 0, y >= 0, n >= 0, n <= 1]
        return least(n + x + 5 * y, *rows).solve()

    assert "big-M constants" in advice_on(lambda: opening(1e10))
    assert opening(2).value == pytest.approx(2)


def test_solver_without_multipliers(monkeypatch):
    honest = methods.solved

    def solved(*arguments):
        found = honest(*arguments)
        return replace(found, solution=replace(found.solution, duals=None))

    monkeypatch.setattr(methods, "solved", solved)
    result = least(3 * x, x >= 1).solve()
    assert "moved a little" in advice_on(lambda: result.shadow_price(x >= 1))
    assert (least(3 * x, x >= 1.01).solve().value - result.value) / 0.01 == pytest.approx(3)


def test_too_many_coefficients(monkeypatch):
    monkeypatch.setattr(wd.limits, "nonzeros", 5)
    assert "raise wd.limits.nonzeros" in advice_on(lambda: median().solve())
    wd.limits.nonzeros = 1000
    assert median().solve().value == pytest.approx(2.5)


def test_files(tmp_path):
    curved = least(sp.exp(x) - x)
    assert "write a .nl file" in advice_on(lambda: curved.write(tmp_path / "model.lp"))
    assert "ends in .lp, .mps or .nl" in advice_on(lambda: curved.write(tmp_path / "model.txt"))
    assert "folder that exists" in advice_on(lambda: curved.write(tmp_path / "no" / "model.nl"))
    curved.write(tmp_path / "model.nl")
    assert (tmp_path / "model.nl").read_text().startswith("g3")
    assert curved.to_pyomo().nobjectives() == 1
    assert curved.solve().value == pytest.approx(1)


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
def test_another_solver():
    assert AUTOMATIC in advice_on(lambda: whole_disc().solve("glpk"))
    assert "check its options" in advice_on(lambda: median().solve("glpk", options={"none": 1}))
    assert median().solve("glpk").value == pytest.approx(2.5)
    assert "drop bounds" in advice_on(lambda: least(x, x >= 1, x <= 1e30).solve("glpk"))
    assert least(x, x >= 1).solve("glpk").value == pytest.approx(1)
