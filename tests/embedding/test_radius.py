"""Every kind of term in a block, while its radius changes."""

import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.embedding.hosts import host_of, newsvendor, optimum
from tests.export import models
from tests.export.models import demand, u, v, x

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("radii", [(0.2, 0.1, 0, 0.25), (0, 0.2)], ids=["positive", "zero"])
@pytest.mark.parametrize("kind", models.EVERY)
def test_optimum_follows_the_radius(kind, radii):
    declared = kind(radii[0])
    model, is_linear = host_of(declared), kind in models.LINEAR + models.INTEGER
    solver = pyo.SolverFactory("highs" if is_linear else "scip_direct")
    options = {} if is_linear else models.SCIP_OPTIONS
    for radius in radii:
        model.risk.radius.store_values(radius)
        expected = pytest.approx(declared.optimum(radius), rel=1e-6, abs=1e-9)
        assert optimum(model, solver, options=options) == expected
    if declared.relation is None:
        assert model.risk.true_value() == expected
    else:
        assert model.risk.true_value() == pytest.approx(pyo.value(model.risk.value), abs=1e-6)
    assert model.risk.exact


def test_affine_pieces_keep_their_constraints_at_zero():
    model = newsvendor()
    program = model.risk.program
    model.risk.radius = 0
    assert model.risk.program is program
    assert optimum(model) == pytest.approx(9.5)


def test_each_ball_has_its_own_radius_in_the_order_of_creation():
    first, second = wd.WassersteinBall(v, [1], 0.5), demand(0.25)
    model = pyo.ConcreteModel()
    model.risk = wd.WorstCaseBlock(term=second.max_expectation(u) + first.max_expectation(10 * v))
    model.cost = pyo.Objective(expr=model.risk.value)
    assert model.risk.radius.extract_values() == {0: 0.5, 1: 0.25}
    model.risk.radius[0] = 2
    assert optimum(model) == pytest.approx(5.25 + 30)


@pytest.mark.parametrize("radius", [-1, float("nan"), float("inf"), "0.1", None])
def test_wrong_radius_is_refused(radius):
    model = newsvendor()
    with pytest.raises(wd.DataError, match="radius"):
        model.risk.radius = radius
    assert optimum(model) == pytest.approx(11.5)


def test_radius_stays_zero_where_the_worst_case_would_be_infinite():
    model = host_of(models.Model(demand(0).max_expectation(u**2 + x), None, {x: (1, 2)}))
    with pytest.raises(wd.ModelError):
        model.risk.radius = 0.1
    assert model.risk.radius.value == 0
    assert optimum(model) == pytest.approx(31)


@pytest.mark.parametrize("radius", [2, sp.Rational(1, 3), np.float32(0.1)])
def test_any_number_sets_the_radius_of_every_member(radius):
    model = pyo.ConcreteModel()
    model.risk = wd.WorstCaseBlock(["early", "late"], term=demand(1).max_expectation(u))
    model.cost = pyo.Objective(expr=sum(model.risk[:].value))
    model.risk.radius = radius
    assert float(optimum(model)) == pytest.approx(2 * (5 + float(radius)), rel=1e-12)
