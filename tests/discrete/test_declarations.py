"""What `fixed`, `discrete` and finite supports mean, and what goes with them."""

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp
from pytest import approx

import wdro_compile as wd

u, v, z, x = sp.symbols("u v z x", real=True)
random = np.random.default_rng(0)
FEATURES = random.normal(size=(30, 3))
LABELS = np.sign(FEATURES @ [2, -1, 0] + random.normal(size=30))
xi, w = wd.array("xi", 3), wd.array("w", 3)


def machine(radius=0.05, samples=np.c_[FEATURES, LABELS]):
    ball = wd.WassersteinBall([xi, z], samples, radius, discrete={z: 1.5})
    return ball, ball.max_expectation(wd.Max(0, 1 - z * (w @ xi)))


def machine_by_hand(radius, rows=slice(None)):
    weights, price = cp.Variable(3), cp.Variable()
    margins = cp.multiply(LABELS[rows], FEATURES[rows] @ weights)
    losses = cp.maximum(0, 1 - margins, 1 + margins - 1.5 * price)
    objective = cp.Minimize(radius * price + cp.mean(losses))
    return cp.Problem(objective, [cp.abs(weights) <= price]).solve("CLARABEL")


def test_sweeps_new_data_and_files(tmp_path):
    ball, term = machine()
    problem, radii = wd.Problem(minimize=term), [0, 0.05, 0.2]
    assert [r.value for r in problem.sweep(radii)] == approx([*map(machine_by_hand, radii)])
    newer = problem.with_data({ball: np.c_[FEATURES, LABELS][10:]})
    assert newer.solve().value == approx(machine_by_hand(0.05, slice(10, None)))
    problem.write(path := tmp_path / "machine.lp")
    solver = highspy.Highs()
    solver.silent(), solver.readModel(str(path)), solver.run()
    assert solver.getObjectiveValue() == approx(machine_by_hand(0.05))
    assert "The values of z are" in str(problem.explain())


def test_a_block_follows_its_radius():
    model = pyo.ConcreteModel()
    model.w = pyo.Var(range(3))
    model.risk = wd.WorstCaseBlock(term=machine()[1], bind={w: model.w})
    model.objective = pyo.Objective(expr=model.risk.value)
    for radius in (0.05, 0.2):
        model.risk.radius.set_value(radius)
        pyo.SolverFactory("appsi_highs").solve(model)
        assert pyo.value(model.objective) == approx(machine_by_hand(radius))


def test_new_samples_bring_their_own_moduli_and_values():
    ball = wd.WassersteinBall([u, v, z], [[0, 1, 0]], 1, fixed=v, discrete={z: 1})
    problem = wd.Problem(minimize=ball.max_expectation(sp.log(1 + sp.exp(u * v)) + 10 * z))
    assert problem.solve().value == approx(np.log(2) + 1)
    assert problem.with_data({ball: [[0, 3, 0]]}).solve().value == approx(np.log(2) + 3)
    flips = problem.with_data({ball: [[0, 3, 0], [0, 1, 1]]}).solve()
    assert flips.value == approx(np.log(2) + 10 + 1.5)


def test_a_fold_keeps_the_values_of_all_samples():
    """Only the last sample, which validates, has the label 1."""
    ball = wd.WassersteinBall(z, [0, 0, 0, 0, 1], 0.1, discrete={z: 1})
    problem = wd.Problem(minimize=ball.max_expectation((x - z) ** 2))
    with pytest.warns(UserWarning, match="edge of the grid"):
        chosen = wd.calibrate(problem, "holdout", radii=[0.25], ordered=True)
    assert chosen.result[x] == approx(0.25, abs=1e-4)


def test_a_slope_that_all_samples_share_beside_one_that_they_do_not():
    ball = wd.WassersteinBall([u, v], [[0.25, 2], [0, 0]], 0.5)
    worst = wd.evaluate(ball.max_expectation(v - u**2)).worst_case()
    assert worst.probabilities @ worst.atoms[:, 1] == approx(1.5, rel=1e-6)


def test_the_support_lists_values_and_ties_indicators():
    ball = wd.WassersteinBall(z, [0], 1, support=sp.Eq(z, 0) | sp.Eq(z, 9), discrete={z: 4})
    assert wd.evaluate(ball.max_expectation(z)).value == approx(9 / 4)
    hot = wd.array("hot", 30, binary=True)
    ball = wd.WassersteinBall(hot, np.eye(30), 0.1, support=hot.sum() == 1, discrete={hot: 1})
    result = wd.evaluate(ball.max_expectation(hot[0] + 0 * hot.sum()))
    assert result.value == approx(1 / 30 + 0.1 / 2)
    assert (result.worst_case().atoms.sum(axis=1) == 1).all()


def test_many_symbols_with_two_listed_values_are_not_multiplied_out():
    """Each switch from 0 to 2 costs 2, and gains twice its coefficient."""
    parts = sp.symbols("part:30")
    support = [sp.Contains(part, sp.Range(0, 3, 2)) for part in parts]
    ball = wd.WassersteinBall(parts, np.zeros((1, 30)), 5, support=support)
    result = wd.evaluate(ball.max_expectation(sp.Abs(np.dot(range(30), parts))))
    assert result.value == approx(2 * 29 + 2 * 28 + 27)


def test_the_norm_covers_the_other_symbols():
    norm = wd.ScaledNorm([[2, 1], [0, 1]], 2)
    ball = wd.WassersteinBall([v, u, z], [[5, 0, 0]], 1, norm, fixed=v)
    expected = 5 * np.linalg.norm(np.array([1, 1]) @ np.linalg.inv([[2, 1], [0, 1]]))
    assert wd.evaluate(ball.max_expectation(v * (u + z))).value == approx(expected)


def test_items_with_covariates_stay_apart():
    """Each item's pieces are listed on their own. Moving any demand gains at most 3 a unit."""
    demand, rule = wd.array("demand", 15), wd.array("rule", 15)
    context, demands = random.uniform(1, 2, 6), random.uniform(0, 5, (6, 15))
    ball = wd.WassersteinBall([demand, v], np.c_[demands, context], 0.5, fixed=v)
    cost = np.maximum(3 * (demand - rule * v), rule * v - demand).sum()
    result = wd.Problem(minimize=ball.max_expectation(cost)).solve()
    gaps = demands - cp.outer(context, cp.Variable(15))
    average = cp.Problem(cp.Minimize(cp.sum(cp.maximum(3 * gaps, -gaps)) / 6)).solve("CLARABEL")
    assert result.value == approx(average + 3 * 0.5)
    assert result.out_of_sample(np.c_[demands, context]) == approx(average)
    assert set(result.worst_case().atoms[:, -1]) == set(context)


def test_a_chance_constraint_with_a_covariate():
    samples = np.c_[random.normal(size=10), random.uniform(1, 2, 10)]
    ball = wd.WassersteinBall([u, v], samples, 0.05, fixed=v)
    risk = ball.max_probability(u > x * v)
    result = wd.Problem(minimize=x, subject_to=[risk <= 0.25, x >= 0, x <= 9]).solve()
    distances = np.sort(np.maximum(result[x] * samples[:, 1] - samples[:, 0], 0))
    assert distances[:3] @ [0.1, 0.1, 0.05] == approx(0.05, rel=1e-5)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"fixed": x}, "not one of the ball's"),
        ({"fixed": z, "discrete": {z: 1}}, "named twice"),
        ({"discrete": [z]}, "must give a cost"),
        ({"discrete": {z: 0}}, "positive number"),
        ({"fixed": z, "support": u <= z}, "ties a fixed or discrete"),
        ({"discrete": {z: 1}, "support": sp.Eq(z, 0) | sp.Eq(z, 1)}, "outside the support"),
        ({"discrete": {z: 1}, "order": 2}, "both move"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(wd.WdroError, match=message):
        ball = wd.WassersteinBall([u, z], [[0, 1], [0, 2]], 1, **arguments)
        wd.evaluate(ball.max_expectation((u - z) ** 2))


def test_square_root_lasso_on_centred_features():
    """Means that are rounding noise must not set the units of the program."""
    own = np.random.default_rng(1)
    features = own.normal(size=(400, 10))
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    responses = 150 + features @ own.normal(0, 15, 10) + own.normal(0, 50, 400)
    inputs, slope = wd.array("inputs", 10), wd.array("slope", 10)
    ball = wd.WassersteinBall(
        [inputs, v], np.c_[features, responses], 0.05, "inf", order=2, fixed=v
    )
    found = wd.Problem(minimize=ball.max_expectation((v - slope @ inputs - x) ** 2)).solve()
    weights = cp.Variable(10)
    root = cp.norm(responses - features @ weights - cp.Variable()) / 20 + 0.05 * cp.norm1(weights)
    assert found.value == approx(cp.Problem(cp.Minimize(root)).solve("CLARABEL") ** 2, rel=1e-6)
