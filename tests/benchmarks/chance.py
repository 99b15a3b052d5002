"""A joint chance constraint in our tightened form and in the plain big-M form, both in HiGHS.

python -m tests.benchmarks.chance
"""

import numpy as np
from scipy import optimize, sparse

import wdro_compile as wd
from tests.benchmarks.timing import check_agreement, print_table, timed

SITES, ALPHA, RADIUS, CAPACITY, SECONDS = 5, 0.05, 0.05, 200, 40
COSTS = np.linspace(1, 2, SITES)


def tightened(samples):
    supply, demand = wd.vector("supply", SITES, nonnegative=True), wd.vector("demand", SITES)
    covered = wd.WassersteinBall(demand, samples, RADIUS).min_probability(demand <= supply)
    constraints = [covered >= 1 - ALPHA, supply <= CAPACITY]
    result = wd.Problem(minimize=COSTS @ supply, subject_to=constraints).solve(time_limit=SECONDS)
    return result.value, result.gap


def plain(samples):
    """In (x, t, r, z):  α·t ≥ θ + mean r,  t − r ≤ M·(1 − z)  and  t − r ≤ x − ξ̂ + M·z."""
    count = len(samples)
    eye, ones = sparse.eye(count), np.ones((count, 1))
    per_site = np.ones((SITES, 1))
    rows = sparse.block_array(
        [
            [None, [[ALPHA]], -ones.T / count, None],
            [None, -ones, eye, -CAPACITY * eye],
            [
                sparse.kron(sparse.eye(SITES), ones),
                -np.ones((SITES * count, 1)),
                sparse.kron(per_site, eye),
                CAPACITY * sparse.kron(per_site, eye),
            ],
        ]
    )
    least = np.r_[RADIUS, np.full(count, -CAPACITY), samples.T.ravel()]
    is_binary = np.arange(rows.shape[1]) >= SITES + 1 + count
    found = optimize.milp(
        np.r_[COSTS, np.zeros(1 + 2 * count)],
        constraints=optimize.LinearConstraint(rows, least),
        integrality=is_binary,
        bounds=optimize.Bounds(0, np.where(is_binary, 1, CAPACITY)),
        options={"time_limit": SECONDS, "mip_rel_gap": 1e-9},
    )
    return found.fun, found.mip_gap


def row(count):
    random = np.random.default_rng(0)
    samples = random.normal(100, 10, (count, 1)) + random.normal(0, 10, (count, SITES))
    (ours, our_gap), our_time = timed(lambda: tightened(samples), 1)
    (theirs, their_gap), their_time = timed(lambda: plain(samples), 1)
    is_solved = max(our_gap, their_gap) < 1e-6
    if is_solved:
        check_agreement(ours, theirs)
    cells = (
        f"{seconds:.2f} s, gap {gap:.1%}"
        for seconds, gap in ((our_time, our_gap), (their_time, their_gap))
    )
    return f"{count:,}", *cells, f"{their_time / our_time:.0f}" if is_solved else ""


if __name__ == "__main__":
    tightened(np.full((2, SITES), 100.0))  # loads the compiler
    print_table(("N", "tightened", "plain big-M", "ratio"), map(row, (100, 1000)))
