"""Faults are injected before and after the compiled model, and each must end in an error."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.analysis.reader import Reader
from wdro_compile.solve import methods

u, v, x, y = sp.symbols("u v x y")
near, far = sp.symbols("near far", nonnegative=True)
SEVEN = sp.Integer(7)


@pytest.fixture
def misread(monkeypatch):
    """Makes the compiler read one expression as another, wherever it stands."""
    honest = Reader.raw

    def inject(written, read):
        def raw(reader, node):
            return honest(reader, sp.sympify(read) if node == written else node)

        monkeypatch.setattr(Reader, "raw", raw)

    return inject


@pytest.fixture
def missolve(monkeypatch):
    """Adds to the value and to decisions after the solver's answer has been certified."""
    honest = methods.solve

    def inject(value=0.0, **moves):
        def solve(*arguments):
            found = honest(*arguments)
            decisions = {d: at + moves.get(str(d), 0) for d, at in found.decisions.items()}
            shifted = found.objective + value
            return replace(found, objective=shifted, bound=shifted, decisions=decisions)

        monkeypatch.setattr(methods, "solve", solve)

    return inject


def ball(radius=0.5, **options):
    return wd.WassersteinBall(u, [2, 4, 6, 8], radius, **options)


def rush():
    rows = [near + far >= u - x, near <= 1]
    return wd.recourse(minimize=2 * near + 7 * far, over=[near, far], subject_to=rows)


TERMS = {
    "maximum": lambda b: b.max_expectation(wd.Max(x - u, 7 * sp.Abs(u - x))),
    "profit": lambda b: -b.min_expectation(7 * wd.Min(x, u) - x),
    "cvar": lambda b: b.max_cvar(7 * u - x, 0.25),
    "mean and cvar": lambda b: b.max_mean_cvar(7 * u - x, 0.25, 2),
    "root": lambda b: b.max_expectation(7 * sp.sqrt(u) - x),
    "second stage": lambda b: b.max_expectation(rush()),
}


@pytest.mark.parametrize("radius", [0, 0.5])
@pytest.mark.parametrize("name", TERMS)
def test_misread_loss(misread, name, radius):
    misread(SEVEN, 7.001)
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        wd.Problem(minimize=TERMS[name](ball(radius)), subject_to=[x <= 3, x >= 1]).solve()


@pytest.mark.parametrize("functional", ["max_expectation", "min_expectation", "max_cvar"])
def test_error_names_the_loss_both_numbers_and_a_remedy(misread, functional):
    misread(SEVEN, 8)
    term = getattr(ball(), functional)(7 * u, *[0.25] * (functional == "max_cvar"))
    with pytest.raises(wd.SolveError) as caught:
        wd.evaluate(term)
    lines = str(caught.value).splitlines()
    assert lines[1].endswith("7*u")
    assert lines[2].endswith("at sample 3 it is 56.0 as written, and 64 as compiled")
    assert lines[3].lstrip().startswith("try:")


def test_number_that_underflows(misread):
    growth = sp.exp(u - 1000.0)
    misread(sp.log(1 + growth), 0)
    term = wd.WassersteinBall(u, [990, 1010], 0.5).max_expectation(sp.log(1 + growth))
    with pytest.raises(wd.SolveError, match="as written, and 0 as compiled"):
        wd.evaluate(term)


@pytest.mark.parametrize("offset, unit", [(1.7e9, 1), (0, 1e-12), (0, 1e12)])
def test_any_origin_and_units(misread, offset, unit):
    misread(SEVEN, 8)
    shifted = wd.WassersteinBall(u, offset + unit * np.array([2, 4, 6]), 0.5 * unit)
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        wd.evaluate(shifted.max_expectation(7 * sp.Abs(u - x)), at={x: offset + unit})


def test_term_in_a_constraint(misread):
    misread(SEVEN, 6)
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        wd.Problem(minimize=x, subject_to=ball().max_cvar(7 * u - x, 0.5) <= 0).solve()


@pytest.mark.parametrize("read", [6.99, 7.01])
@pytest.mark.parametrize(
    "constraint",
    [
        x <= 7,
        sp.Eq(x, 7),
        sp.exp(x) <= 7,
        x / y <= 7,
        ball().max_expectation(u + x) <= 7,
    ],
    ids=str,
)
def test_constraint_that_is_too_loose_or_too_tight(misread, constraint, read):
    misread(SEVEN, read)
    with pytest.raises(wd.SolveError, match="a constraint was compiled wrongly"):
        wd.Problem(maximize=x, subject_to=[constraint, y >= 1, y <= 2]).solve()


def test_dropped_constraint(misread):
    misread(sp.exp(x - 1000.0), 0)
    problem = wd.Problem(maximize=x, subject_to=[sp.exp(x - 1000.0) <= 1, x <= 2000])
    with pytest.raises(wd.SolveError, match=r"its slack is -1\.97\d*e\+434 as written"):
        problem.solve()


def test_lost_domain(misread):
    misread(sp.sqrt(x), 1)
    with pytest.raises(wd.SolveError, match="a constraint is undefined"):
        wd.Problem(minimize=x, subject_to=[sp.sqrt(x) >= y, x >= -1, y >= 0]).solve()


@pytest.mark.parametrize("objective", [7 * x, x + 7 * ball().max_expectation(u)], ids=str)
def test_misread_objective(misread, objective):
    misread(SEVEN, 7.001)
    with pytest.raises(wd.SolveError, match="the objective was compiled wrongly"):
        wd.Problem(minimize=objective, subject_to=x >= 1).solve()


@pytest.mark.parametrize("read", [6.95, 7.05])
@pytest.mark.parametrize("support", [u <= 7, u + v <= 7, u**2 + u * v + v**2 <= 7], ids=str)
def test_misread_support(misread, support, read):
    misread(SEVEN, read)
    plane = wd.WassersteinBall([u, v], [[0, 1], [1, 0]], 0.5, support=support)
    with pytest.raises(wd.SolveError, match="a support was compiled wrongly"):
        wd.evaluate(plane.max_expectation(u))


@pytest.mark.parametrize("functional", ["max_probability", "min_probability"])
@pytest.mark.parametrize("radius, read", [(0, 5), (0.5, 5), (0.5, 6.99), (0.5, 7.01)])
def test_misread_event(misread, functional, radius, read):
    misread(SEVEN, read)
    with pytest.raises(wd.SolveError, match="an event was compiled wrongly"):
        wd.evaluate(getattr(ball(radius), functional)((u >= 7) | (u <= 1)))


def test_misread_chance_constraint(misread):
    misread(SEVEN, 1)
    problem = wd.Problem(minimize=x, subject_to=ball(0).min_probability(u + 7 <= x) >= 0.7)
    with pytest.raises(wd.SolveError, match="the decisions break a constraint"):
        problem.solve()


def test_sweep(misread):
    misread(SEVEN, 8)
    problem = wd.Problem(minimize=ball().max_expectation(7 * sp.Abs(u - x)))
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        problem.sweep([0.1, 0.2, 0.3])


@pytest.mark.filterwarnings("ignore:the choice")
@pytest.mark.parametrize("method", ["holdout", "kfold"])
def test_calibration(misread, method):
    misread(SEVEN, 8)
    wide = wd.WassersteinBall(u, np.arange(10), 0)
    problem = wd.Problem(minimize=wide.max_expectation(7 * sp.Abs(u - x)))
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        wd.calibrate(problem, method, radii=[0.1])


@pytest.mark.parametrize("storage", ["array", "memory map", "dask"])
def test_many_samples(misread, tmp_path, storage):
    samples = np.linspace(1, 2, 1000)
    if storage == "memory map":
        np.save(tmp_path / "samples.npy", samples)
        samples = np.load(tmp_path / "samples.npy", mmap_mode="r")
    elif storage == "dask":
        samples = pytest.importorskip("dask.array").from_array(samples, chunks=400)
    misread(SEVEN, 8)
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        wd.evaluate(wd.WassersteinBall(u, samples, 0.5).max_expectation(7 * u))


@pytest.mark.parametrize("radius, error", [(0, 0.01), (0, -0.01), (0.001, -0.01)])
def test_value_that_the_samples_contradict(missolve, radius, error):
    missolve(error)
    with pytest.raises(wd.SolveError, match="do not give the objective's value"):
        wd.Problem(minimize=ball(radius).max_cvar(sp.Abs(u - x), 0.5)).solve()


def test_steep_piece_that_no_sample_reaches_hides_nothing(missolve):
    missolve(-0.005)
    with pytest.raises(wd.SolveError, match="do not give the objective's value"):
        wd.evaluate(ball(support=u <= 10).max_expectation(wd.Max(u / 1000, 1e5 * (u - 20))))


@pytest.mark.parametrize("constraint", [x**2 <= 4, ball(0).max_expectation(u + x) <= 7], ids=str)
def test_decisions_that_break_a_constraint(missolve, constraint):
    missolve(0.01, x=0.01)
    with pytest.raises(wd.SolveError, match="the decisions break a constraint"):
        wd.Problem(maximize=x, subject_to=constraint).solve()


@pytest.mark.parametrize("assumption", ["integer", "nonnegative"])
def test_decision_that_breaks_its_assumption(missolve, assumption):
    k = sp.Symbol("k", **{assumption: True})
    missolve(k=-0.5)
    with pytest.raises(wd.SolveError, match=assumption):
        wd.Problem(minimize=sp.Abs(k + sp.S(1) / 4)).solve()


def test_misread_loss_after_new_data(misread):
    """The misread piece shows at the new samples only, so an earlier pass proves nothing."""
    misread(SEVEN, 8)
    first = ball()
    problem = wd.Problem(minimize=first.max_expectation(wd.Max(u, 7 * sp.Abs(u) - 100)))
    problem.with_data({first: [1, 2]}).solve()
    with pytest.raises(wd.SolveError, match="a loss was compiled wrongly"):
        problem.with_data({first: [1, 30]}).solve()


@pytest.mark.parametrize("error, words", [(0, "break a constraint"), (1, "objective's value")])
def test_entry_of_an_array_after_new_data(monkeypatch, error, words):
    stock, floor = wd.array("stock", 300), wd.parameter("floor", np.ones(300))
    problem = wd.Problem(minimize=stock.sum(), subject_to=stock >= floor)
    problem.solve()
    honest = methods.solve

    def solve(*arguments):
        found = honest(*arguments)
        step = np.eye(300)[200] * (1 if error else -0.01)
        return replace(found, arrays={b: values + step for b, values in found.arrays.items()})

    monkeypatch.setattr(methods, "solve", solve)
    with pytest.raises(wd.SolveError, match=words):
        problem.with_data({floor: np.full(300, 2.0)}).solve()
