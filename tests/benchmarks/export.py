"""From declaration to file, against the textbook program built with Pyomo rules.

python -m tests.benchmarks.export
"""

import tempfile
from functools import partial
from pathlib import Path

import highspy
import pyomo.environ as pyo

from tests.benchmarks.timing import check_agreement, in_turns, print_table
from tests.markets import OFFSETS, SLOPES, market, portfolio

SAMPLES, RADIUS = 3000, 0.01


def by_hand(samples):
    """Corollary 5.1 (i) for the support ξ ≥ −1 and the 1-norm."""
    returns, model = samples.tolist(), pyo.ConcreteModel()
    model.samples = pyo.RangeSet(0, len(returns) - 1)
    model.assets = pyo.RangeSet(0, len(returns[0]) - 1)
    model.pieces = pyo.RangeSet(0, len(SLOPES) - 1)
    model.x = pyo.Var(model.assets, within=pyo.NonNegativeReals)
    model.tau, model.price = pyo.Var(), pyo.Var(within=pyo.NonNegativeReals)
    model.s = pyo.Var(model.samples)
    model.gamma = pyo.Var(model.samples, model.pieces, model.assets, within=pyo.NonNegativeReals)
    model.invested = pyo.Constraint(expr=sum(model.x.values()) == 1)

    @model.Constraint(model.samples, model.pieces)
    def epigraph(m, i, k):
        loss = sum(SLOPES[k] * returns[i][j] * m.x[j] for j in m.assets) + OFFSETS[k] * m.tau
        return loss + sum((1 + returns[i][j]) * m.gamma[i, k, j] for j in m.assets) <= m.s[i]

    @model.Constraint(model.samples, model.pieces, model.assets, [1, -1])
    def dual_norm(m, i, k, j, sign):
        return sign * m.gamma[i, k, j] + sign * SLOPES[k] * m.x[j] <= m.price

    model.cost = pyo.Objective(expr=RADIUS * model.price + sum(model.s.values()) / len(returns))
    return model


def optimum(path):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    return solver.getObjectiveValue()


def writers(samples):
    """Each way to get from the samples to an LP file."""
    return {
        "Pyomo rules, written by Pyomo": lambda path: by_hand(samples).write(str(path)),
        "`write(compact=False)`": lambda path: declared(samples).write(path, compact=False),
        "`write()`": lambda path: declared(samples).write(path),
    }


def declared(samples):
    return portfolio(samples, RADIUS)[0]


def check_files(path):
    """On a tenth of the samples, as solving the textbook program takes longer than all the rest."""
    samples = market(SAMPLES // 10)
    expected = declared(samples).solve().value
    for write in writers(samples).values():
        write(path)
        check_agreement(optimum(path), expected)
    declared(samples).to_pyomo(compact=False).write(str(path))
    check_agreement(optimum(path), expected)


def rows(jobs, targets):
    """The first job is the one to compare with."""
    seconds = in_turns(jobs.values())
    return [
        (name, f"{time:.3f} s", f"{seconds[0] / time:.1f}", target)
        for name, time, target in zip(jobs, seconds, ["", *targets], strict=True)
    ]


def main():
    samples = market(SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "portfolio.lp")
        check_files(path)
        files = {name: partial(write, path) for name, write in writers(samples).items()}
        table = rows(files, [5, 20])
    builds = {
        "Pyomo rules, the build alone": lambda: by_hand(samples),
        "`to_pyomo(compact=False)`": lambda: declared(samples).to_pyomo(compact=False),
    }
    print_table([f"N = {SAMPLES:,}", "time", "speed-up", "target"], table + rows(builds, [2]))


if __name__ == "__main__":
    main()
