"""Stock ten sites now. Once demand is known, ship between them and pay for what is still short.

The second stage has far too many dual vertices to list, so `solve` generates those that matter.
"""

import itertools

import numpy as np

import wdro_compile as wd

random = np.random.default_rng(0)
sites = list("ABCDEFGHIJ")
place = dict(zip(sites, random.uniform(0, 10, (len(sites), 2)), strict=True))
routes = list(itertools.permutations(sites, 2))
history = random.uniform(0, 40, (20, len(sites)))

stock = wd.vector("stock", sites, nonnegative=True)
demand = wd.vector("demand", sites)
shipped = wd.vector("shipped", routes, nonnegative=True)
short = wd.vector("short", sites, nonnegative=True)


def arriving(site):
    return sum(shipped[other, site] - shipped[site, other] for other in sites if other != site)


freight = sum(np.linalg.norm(place[a] - place[b]) * shipped[a, b] for a, b in routes)
operations = wd.recourse(
    minimize=freight + 30 * sum(short),
    over=[shipped, short],
    subject_to=[stock[site] + arriving(site) + short[site] >= demand[site] for site in sites],
)
ball = wd.WassersteinBall(demand, history, radius=10, support=[demand >= 0, demand <= 40])
problem = wd.Problem(minimize=10 * sum(stock) + ball.max_expectation(operations))

if __name__ == "__main__":
    result = problem.solve()
    print(result)
    shipments = result.second_stage(operations, history[0])[shipped]
    print("Shipments on the first day of the history:", shipments[shipments > 0].round(1), sep="\n")
