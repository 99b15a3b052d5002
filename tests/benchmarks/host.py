"""A Pyomo model with a block of many samples under our own solver, beside the same `wd.Problem`."""

import gc
import time

import pyomo.environ as pyo
import sympy as sp
from sympy.core.cache import clear_cache

import wdro_compile as wd
from tests.benchmarks.timing import check_agreement, print_table
from tests.markets import ALPHA, RHO, market

ROUNDS, TARGET = 7, 2


def declared(samples):
    weights, xi = wd.vector("x", 10, nonnegative=True), wd.vector("xi", 10)
    ball = wd.WassersteinBall(xi, samples, radius=0.01, support=xi >= -1)
    return ball.max_mean_cvar(-weights.dot(xi), alpha=ALPHA, rho=RHO), weights


def as_problem(samples):
    risk, weights = declared(samples)
    return wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(weights), 1)]).solve().value


def as_host(samples):
    risk, weights = declared(samples)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(10), within=pyo.NonNegativeReals)
    model.budget = pyo.Constraint(expr=sum(model.x.values()) == 1)
    model.risk = wd.WorstCaseBlock(term=risk, bind={weights: model.x})
    model.cost = pyo.Objective(expr=model.risk.value)
    pyo.assert_optimal_termination(pyo.SolverFactory("wdro_compile").solve(model))
    return pyo.value(model.cost)


def processor_time(job, samples):
    clear_cache()
    gc.collect()
    start = time.process_time()
    job(samples)
    return time.process_time() - start


def row(count):
    samples, jobs = market(count), (as_problem, as_host)
    check_agreement(*(job(samples) for job in jobs))
    rounds = [[processor_time(job, samples) for job in jobs] for _ in range(ROUNDS)]
    problem, host = map(min, zip(*rounds, strict=True))
    return f"{count:,}", f"{problem:.3f} s", f"{host:.3f} s", f"{host / problem:.2f}", TARGET


if __name__ == "__main__":
    headings = "samples", "`wd.Problem`", "Pyomo model", "ratio", "target"
    print_table(headings, map(row, (100_000, 1_000_000)))
