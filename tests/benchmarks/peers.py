"""The paper's portfolio in wdro-compile and in its peers: `python -m tests.benchmarks.peers`.

Each time runs from declaration to result, in a process of its own and without imports.
"""

import argparse
import importlib.util
import math
import multiprocessing
import warnings
from dataclasses import dataclass
from functools import partialmethod
from unittest import mock

import numpy as np

from tests.benchmarks.timing import check_agreement, print_table, timed
from tests.markets import ALPHA, OFFSETS, RHO, SLOPES, market, portfolio

_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_BRIEF_SECONDS = 3  # a run this short is repeated, and the best time counts


@dataclass(frozen=True)
class Case:
    count: int
    radius: float = 0.01
    norm: float = 1
    support: str = "ξ ≥ −1"

    def __str__(self):
        norm = "∞" if self.norm == math.inf else self.norm
        return f"N = {self.count:,}, {self.support}, {norm}-norm, radius {self.radius}"

    def polytope(self, samples):
        """C and d of the support C·ξ ≤ d. A box or a polytope is the tightest of its shape."""
        each = np.eye(samples.shape[1])
        if self.support == "ξ ≥ −1":
            return -each, np.ones(len(each))
        sectors = np.repeat(np.eye(2), len(each) // 2, axis=1)
        rows = np.vstack(
            [-each, each] if self.support == "box" else [-each, -sectors, -each.sum(0)]
        )
        return rows, (samples @ rows.T).max(axis=0)


def ours(case, samples):
    rows, limits = case.polytope(samples)
    problem = portfolio(samples, case.radius, case.norm, lambda xi: rows @ xi <= limits)[0]
    return problem.solve().value


def textbook(case, samples):
    from tests.benchmarks.textbook import textbook_portfolio

    return textbook_portfolio(samples, case.radius, case.norm, case.polytope(samples))[0]


def expert(case, samples, solver="CLARABEL"):
    """On a box and under the 1-norm, one vector of multipliers per piece serves all samples."""
    import cvxpy as cp

    count, assets = samples.shape
    weights, threshold = cp.Variable(assets, nonneg=True), cp.Variable()
    price, losses = cp.Variable(), cp.Variable(count)
    constraints = [cp.sum(weights) == 1]
    for slope, offset in zip(SLOPES, OFFSETS, strict=True):
        multipliers = cp.Variable(assets, nonneg=True)
        rates = slope * weights + multipliers
        constraints += [
            offset * threshold + samples @ rates + cp.sum(multipliers) <= losses,
            cp.norm(rates, "inf") <= price,
        ]
    objective = cp.Minimize(case.radius * price + cp.sum(losses) / count)
    return cp.Problem(objective, constraints).solve(solver=solver)


def expert_with_highs(case, samples):
    return expert(case, samples, "HIGHS")


def with_skfolio(case, samples):
    from skfolio.optimization import DistributionallyRobustCVaR

    model = DistributionallyRobustCVaR(
        risk_aversion=RHO, cvar_beta=1 - ALPHA, wasserstein_ball_radius=case.radius
    )
    return model.fit(samples).problem_values_["objective"]


def with_rsome(case, samples):
    import rsome
    from rsome import dro

    model = dro.Model(len(samples))
    returns, distance = model.rvar(samples.shape[1]), model.rvar()
    ball = model.ambiguity()
    for number, sample in enumerate(samples):
        ball[number].suppset(returns >= -1, rsome.norm(returns - sample, 1) <= distance)
    ball.exptset(rsome.E(distance) <= case.radius)
    ball.probset(model.p == 1 / len(samples))
    weights, threshold = model.dvar(samples.shape[1]), model.dvar()
    pieces = (a * (returns @ weights) + b * threshold for a, b in zip(SLOPES, OFFSETS, strict=True))
    model.minsup(rsome.E(rsome.maxof(*pieces)), ball)
    model.st(weights >= 0, weights.sum() == 1)
    model.solve(display=False)
    return model.get()


def with_pyomo(case, samples):
    import pyomo.environ as pyo

    each, assets, pieces = range(len(samples)), range(samples.shape[1]), range(len(SLOPES))
    model, returns = pyo.ConcreteModel(), samples.tolist()
    model.x = pyo.Var(assets, within=pyo.NonNegativeReals)
    model.gamma = pyo.Var(each, pieces, assets, within=pyo.NonNegativeReals)
    model.tau, model.price, model.s = pyo.Var(), pyo.Var(), pyo.Var(each)

    def rate(i, k, j):
        return SLOPES[k] * model.x[j] + model.gamma[i, k, j]

    def epigraph(_, i, k):
        terms = (returns[i][j] * rate(i, k, j) + model.gamma[i, k, j] for j in assets)
        return OFFSETS[k] * model.tau + sum(terms) <= model.s[i]

    model.epigraph = pyo.Constraint(each, pieces, rule=epigraph)
    model.dual_norm = pyo.Constraint(
        each,
        pieces,
        assets,
        (-1, 1),
        rule=lambda _, i, k, j, sign: sign * rate(i, k, j) <= model.price,
    )
    model.budget = pyo.Constraint(expr=sum(model.x.values()) == 1)
    model.cost = pyo.Objective(expr=case.radius * model.price + sum(model.s.values()) / len(each))
    pyo.SolverFactory("highs").solve(model)
    return pyo.value(model.cost)


TEXTBOOK = [("textbook CVXPY + Clarabel", "cvxpy", textbook)]
PEERS = [
    ("shared multipliers, CVXPY + Clarabel", "cvxpy", expert),
    ("shared multipliers, CVXPY + HiGHS", "cvxpy", expert_with_highs),
    *TEXTBOOK,
    ("textbook Pyomo + HiGHS", "pyomo", with_pyomo),
    ("skfolio", "skfolio", with_skfolio),
    ("RSOME", "rsome", with_rsome),
]
BINDING = [Case(3000, 0.03, math.inf, "polytope"), Case(3000, 0.15, 2, "box")]
CASES = [(Case(300), PEERS), (Case(3000), PEERS), *((case, TEXTBOOK) for case in BINDING)]


def measure(solve, case):
    """The optimum and the time. A first run on a few samples does the imports."""
    warnings.simplefilter("ignore")
    samples = market(case.count)
    solve(case, samples[:20])
    value, seconds = timed(lambda: solve(case, samples), repeats=1)
    if seconds < _BRIEF_SECONDS:
        repeats = max(4, int(1 / seconds))
        seconds = min(seconds, timed(lambda: solve(case, samples), repeats=repeats)[1])
    return float(value), seconds


def measured(solve, case, patience):
    """`measure` in a new process, or None if that takes too long."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            found = pool.apply_async(measure, (solve, case)).get(patience)
        except multiprocessing.TimeoutError:
            return None
        pool.close()
        pool.join()
        return found


def closely(solve, case):
    """The optimum from an untimed run. At its default tolerances Clarabel can miss it by 1e-4."""
    import cvxpy as cp

    with mock.patch.object(cp.Problem, "solve", partialmethod(cp.Problem.solve, **_TIGHT)):
        return solve(case, market(case.count))


def rows(case, peers, patience):
    optimum, our_seconds = measure(ours, case)
    yield case, "wdro-compile", f"{optimum:.7f}", f"{our_seconds:.3g}", 1
    for name, package, solve in peers:
        if importlib.util.find_spec(package) is None:
            yield "", name, "", "not installed", ""
        elif (found := measured(solve, case, patience)) is None:
            yield "", name, "", f"stopped at {patience:g}", ""
        else:
            check_agreement(
                optimum, closely(solve, case) if solve in (expert, textbook) else found[0]
            )
            yield "", name, f"{found[0]:.7f}", f"{found[1]:.3g}", f"{found[1] / our_seconds:,.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patience", type=float, default=100, help="seconds allowed to each peer")
    patience = parser.parse_args().patience
    for case in BINDING:
        samples = market(case.count)
        without = portfolio(samples, case.radius, case.norm, lambda xi: None)[0].solve().value
        if ours(case, samples) > without - 0.01:
            raise SystemExit(f"the support does not bind in the case {case}")
    table = [row for case, peers in CASES for row in rows(case, peers, patience)]
    print_table(["problem", "tool", "optimum", "seconds", "times ours"], table)


if __name__ == "__main__":
    main()
