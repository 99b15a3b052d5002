"""Pyomo models to put blocks in."""

import pyomo.environ as pyo
import sympy as sp

import wdro_compile as wd
from tests.export.models import demand, u, x


def optimum(model, solver="highs", **options):
    solver = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
    pyo.assert_optimal_termination(solver.solve(model, **options))
    return pyo.value(model.cost)


def is_infeasible(model):
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False)
    return results.solver.termination_condition == pyo.TerminationCondition.infeasible


def mismatch(radius=0.5):
    """For an order of 6 this is 3.5 + 4·radius, and with the order's cost that is the optimum."""
    ball = demand(radius, support=[u >= 0, u <= 10])
    return ball.max_expectation(sp.Max(4 * (u - x), x - u))


def newsvendor(radius=0.5):
    model = pyo.ConcreteModel()
    model.order = pyo.Var(bounds=(0, None))
    model.risk = wd.WorstCaseBlock(term=mismatch(radius), bind={x: model.order})
    model.cost = pyo.Objective(expr=model.order + model.risk.value)
    return model


def host_of(declared):
    """One of `tests.export.models`, with its bounds on Pyomo variables and its term in a block."""
    model, relation = pyo.ConcreteModel(), declared.relation
    term = declared.objective if relation is None else relation
    symbols = sorted(term.free_symbols, key=str)
    bounds = {at: declared.bounds.get(symbol, (None, None)) for at, symbol in enumerate(symbols)}
    model.x = pyo.Var(list(bounds), bounds=bounds)
    model.risk = wd.WorstCaseBlock(
        term=term, bind=dict(zip(symbols, model.x.values(), strict=True))
    )
    model.cost = pyo.Objective(
        expr=model.risk.value if relation is None else model.x[symbols.index(declared.objective)],
        sense=pyo.maximize if declared.maximize else pyo.minimize,
    )
    return model
