"""Results of array models with new data, against numpy and against models declared with it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import wdro_compile as wd

OLD, NEW = (np.random.default_rng(0).uniform(at, at + 2, (n, 2, 3)) for at, n in ((1, 8), (4, 11)))
x, xi = wd.array("x", ["a", "b"], 3, nonnegative=True), wd.array("xi", ["a", "b"], 3)


def stocking(samples, price):
    price, room = wd.parameter("price", price), wd.parameter("room", np.full(3, 20.0))
    ball = wd.WassersteinBall(xi, samples, 0.1, support=[xi >= 0, xi <= 8])
    risk = ball.max_cvar(xi - x, 0.3)
    cost = ball.max_expectation(price * np.maximum(xi - x, 0).sum())
    problem = wd.Problem(minimize=x.sum() + cost, subject_to=[risk <= 1, x.sum(axis=0) <= room])
    return SimpleNamespace(**locals())


@pytest.fixture(scope="module")
def model():
    found = stocking(OLD, 2)
    found.problem = found.problem.with_data({found.price: 3, found.ball: NEW})
    found.result = found.problem.solve()
    return found


def test_terms_see_the_new_data(model):
    result = model.result
    short = np.maximum(NEW - result[x].to_numpy(), 0).sum(axis=(1, 2))
    assert result[model.cost] == approx(3 * (short.mean() + 0.1))
    assert result.out_of_sample(NEW) == approx(result[x.sum()] + 3 * short.mean())
    worst = result.worst_case()
    losses = np.maximum(worst.atoms - result[x].to_numpy().ravel(), 0).sum(axis=1)
    assert 3 * worst.probabilities @ losses == approx(result[model.cost])
    assert list(result[model.risk].index) == ["a", "b"]


def test_the_only_cvar_needs_no_naming():
    t, e = wd.array("t", 5), wd.array("e")
    ball = wd.WassersteinBall(e, range(10), 0.1)
    cost, risk = ball.max_expectation(e + t.sum()), ball.max_cvar(e - t.sum(), 0.25)
    result = wd.Problem(minimize=cost, subject_to=risk <= 0).solve()
    assert result.value_at_risk() == approx(7 - result[t.sum()])


def test_calibration_sees_the_new_data(model):
    def sampler(random, count):
        return random.uniform(4, 6, (count, 2, 3))

    for study in (
        lambda problem: wd.calibrate(problem, "kfold", [0, 0.1, 1], folds=2).table,
        lambda problem: wd.reliability(problem, sampler, runs=1, test_size=20),
    ):
        pd.testing.assert_frame_equal(study(model.problem), study(stocking(NEW, 3).problem))


def test_evaluate_takes_arrays_and_parameters(model):
    stock = pd.DataFrame([[0.5] * 3, [0.25] * 3], ["b", "a"])
    result = wd.evaluate(model.cost, at={x: stock, model.price: 5})
    assert result.value == approx(5 * (OLD.sum(axis=(1, 2)).mean() - 2.25 + 0.1))
    assert result[model.price * x[0]] == approx([1.25] * 3)


def test_a_second_stage_of_arrays(model):
    y = wd.array("y", ["a", "b"], 3, nonnegative=True)
    stage = wd.recourse(minimize=(model.price * y).sum(), over=y, subject_to=y >= xi - x)
    problem = wd.Problem(minimize=x.sum() + model.ball.max_expectation(stage))
    result = problem.with_data({model.price: 3}).solve()
    short = NEW[0] - result[x].to_numpy()
    for outcome in (NEW[0], {xi: NEW[0]}, pd.DataFrame(NEW[0][::-1], ["b", "a"])):
        second = result.second_stage(stage, outcome)
        assert second[y].to_numpy() == approx(short)
        assert second.value == approx(3 * short.sum()) == second[model.price * y.sum()]


def test_a_conflict_names_its_entries(model):
    printed = str(model.problem.with_data({model.room: [20, 3, 20]}).solve())
    assert "room[1] - x[a, 1] - x[b, 1] >= 0  (entry [1])" in printed
    assert printed.count("(entry [") == 2 and "max_cvar(" in printed and "form" not in printed


@pytest.mark.parametrize("has_chance", [False, True])
def test_a_large_result_prints_a_summary(has_chance):
    z, e = wd.array("z", 10, 7), wd.array("e")
    chance = wd.WassersteinBall(e, [0, 1], 0).min_probability(z[0, 0] >= e) >= 0.5
    result = wd.Problem(minimize=z.sum(), subject_to=[z >= 2, *[chance] * has_chance]).solve()
    assert str(result).splitlines()[-1] == "  z (10, 7)   from 2 to 2, in sum 140"
    assert len(result.decisions) == 70


def test_arrays_are_plotted_by_entry(model):
    figures = pytest.importorskip("matplotlib.figure")
    from wdro_compile import plots

    sweep = model.problem.sweep([0.1, 1])
    lines = plots.decisions(sweep, [x[0], x.sum(axis=1)], ax=figures.Figure().subplots()).lines
    assert [line.get_label() for line in lines] == ["x[a, 0]", "x[a, 1]", "x[a, 2]", "a", "b"]
    assert lines[-1].get_ydata() == approx([result[x].loc["b"].sum() for result in sweep])


def test_always_has_no_distribution(model):
    result = wd.Problem(minimize=x.sum(), subject_to=model.ball.always(x[0, 0] >= xi[0, 0])).solve()
    with pytest.raises(wd.ModelError, match="always holds"):
        result.worst_case()


def test_an_array_of_terms_is_evaluated_entry_by_entry():
    names = list("abcdef")
    error, cover = wd.array("error", names), wd.array("cover", names)
    samples = np.arange(24.0).reshape(4, 6)
    risk = wd.WassersteinBall(error, samples, radius=0.5).max_cvar(error - cover, alpha=0.25)
    result = wd.evaluate(risk, at={cover: np.arange(6)})
    assert result.value.to_dict() == pytest.approx(dict.fromkeys(names, 18 + 0.5 / 0.25))
    assert result.exact
    assert "20." in repr(result)
    assert list(result.out_of_sample(np.zeros((2, 6)))) == pytest.approx(-np.arange(6))
    worst = result.worst_case(risk["b"])
    assert worst.probabilities @ np.asarray(worst.atoms)[:, 1] == pytest.approx(10.5)
    with pytest.raises(wd.ModelError, match="one entry"):
        result.worst_case()
    given = {cover["a"]: 1, cover["b"]: 1}
    assert list(wd.evaluate(risk[:2], at=given).value) == pytest.approx([19, 20])
    with pytest.raises(wd.ModelError, match=r"cover\[c\]"):
        wd.evaluate(risk[:3], at=given)
