"""How well "auto" chooses its method: `python -m tests.benchmarks.choice [first seed] [count]`.

A seed draws the decisions, pieces, samples, norm and support. Times are of `solve()` alone.
"""

import math
import sys

import numpy as np
import sympy as sp

import wdro_compile as wd
from tests.benchmarks.timing import check_agreement, print_table, timed

PATIENCE = 10  # seconds allowed to each method
MOST_ENTRIES = 3e6  # of the whole program


class Draw:
    """A utility of one return in linear pieces, or pieces that each have a few decisions."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.norm = [1, 2, math.inf][random.integers(3)]
        self.support = ["none", "loose", "box", "polytope"][random.integers(4)]
        self.is_portfolio = random.random() < 0.5
        while True:
            ranges = [(2, 1000), (2, 1000), (20, 50_000), (2, 20)]
            sizes = [round(math.exp(random.uniform(*np.log(ends)))) for ends in ranges]
            self.decisions, self.pieces, self.count, self.size = sizes
            self.size = self.decisions if self.is_portfolio else self.size
            per_sample = self.pieces * (self.size + 5) * (2 if self.support == "none" else 12)
            if per_sample * max(self.count, 100) <= MOST_ENTRIES:
                break

    def __str__(self):
        sizes = f"{self.decisions}, {self.pieces}, {self.count:,}, {self.size}"
        return f"{sizes} | {self.norm} | {self.support}"

    def problem(self):
        random, size = self.random, self.size
        samples = random.normal(0.02, 0.1, (self.count, size)) + random.normal(
            0, 0.05, (self.count, 1)
        )
        x, xi = wd.vector("x", self.decisions, nonnegative=True), wd.vector("xi", size)
        box = [xi >= samples.min(axis=0), xi <= samples.max(axis=0)]
        support = {
            "none": [],
            "loose": xi >= -10,
            "box": box,
            "polytope": [box[0], xi.sum() >= samples.sum(axis=1).min()],
        }[self.support]
        ball = wd.WassersteinBall(xi, samples, 10 ** random.uniform(-3, -1), self.norm, support)
        if self.is_portfolio:
            gain, knots = x.dot(xi), np.linspace(-0.2, 0.2, self.pieces)
            pieces = (math.exp(-8 * k) * (1 - 8 * (gain - k)) for k in knots)
        else:
            pieces = (self._piece(x, xi) for _ in range(self.pieces))
        cost = ball.max_expectation(wd.Max(pieces)) + random.random(self.decisions) @ x / 100
        return wd.Problem(minimize=cost, subject_to=sp.Eq(x.sum(), 1))

    def _piece(self, x, xi):
        random = self.random
        own = random.integers(self.decisions, size=max(self.size, self.decisions // self.pieces))
        slopes = random.normal(size=(2, len(own)))
        terms = (
            (a + 3 * b * x[int(j)]) * xi[at % self.size]
            for at, (j, a, b) in enumerate(zip(own, *slopes, strict=True))
        )
        return sp.Add(*terms) + random.normal(0, 0.1) * x[int(own[0])] + random.normal(0, 0.1)


def row(seed):
    draw = Draw(seed)
    problem, found = draw.problem(), {}
    for method in ("direct", "decomposition", "auto"):
        found[method] = timed(lambda m=method: problem.solve(method=m, time_limit=PATIENCE), 1)
        if found[method][1] < 0.3:
            found[method] = timed(lambda m=method: problem.solve(method=m), 3)
    for result, _ in found.values():
        if result.status == "optimal":
            check_agreement(found["auto"][0].value, result.value)
    *either, auto = (seconds for _, seconds in found.values())
    return seed, draw, *(f"{s:.3f}" for s in (*either, auto)), f"{auto / min(either):.2f}"


if __name__ == "__main__":
    first, count = (*map(int, sys.argv[1:]), 0, 24)[:2] if sys.argv[2:] else (0, 24)
    headings = ["seed", "decisions, pieces, N, m | norm | support", "direct, s", "decomposition, s"]
    rows = [row(seed) for seed in range(first, first + count)]
    print_table([*headings, "auto, s", "auto / better"], rows)
