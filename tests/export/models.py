"""A small model of every kind, with its optimum worked out by hand for radii up to ¼."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import sympy as sp

import wdro_compile as wd

u, v, x, y, z = sp.symbols("u v x y z", real=True)
DEMANDS = [2, 4, 6, 8]
PAIRS = [[0, 2], [4, 6]]


@dataclass(frozen=True)
class Model:
    objective: sp.Expr
    optimum: Callable[[float], float]
    bounds: dict = field(default_factory=dict)
    relation: sp.Rel | None = None
    maximize: bool = False

    def problem(self):
        constraints = [[s >= low, s <= high] for s, (low, high) in self.bounds.items()]
        constraints += [] if self.relation is None else [self.relation]
        sense = "maximize" if self.maximize else "minimize"
        return wd.Problem(**{sense: self.objective}, subject_to=constraints)


def demand(radius, **options):
    return wd.WassersteinBall(u, DEMANDS, radius, **options)


def pairs(radius, **options):
    return wd.WassersteinBall([u, v], PAIRS, radius, **options)


def newsvendor(radius):
    loss = demand(radius, support=[u >= 0, u <= 10]).max_expectation(wd.Max(4 * (u - x), x - u))
    return Model(x + loss, lambda r: 9.5 + 4 * r)


def cvar_limit(radius):
    return Model(x, lambda r: 7 + 2 * r, relation=demand(radius).max_cvar(u - x, 0.5) <= 0)


def mean_cvar(radius):
    risk = demand(radius).max_mean_cvar(u - x, alpha=0.5, rho=2)
    return Model(risk + 4 * x, lambda r: 20 + 5 * r, {x: (1, 5)})


def open_event(radius):
    """Any budget at all tips the sample 8 over. The rest moves mass from 6."""
    return Model(demand(radius).max_probability(u > 8), lambda r: 0.25 + r / 2 if r else 0)


def least_probability(radius):
    safe = demand(radius).min_probability((u <= 8) & (u >= -10))
    return Model(x, lambda r: 0.75 - r / 2 if r else 1, relation=safe >= x, maximize=True)


def separable(radius):
    return Model(pairs(radius).max_expectation(abs(u - x) + abs(v - x)), lambda r: 4 + r)


def polytope(radius):
    ball = pairs(radius, norm="inf", support=u + v <= 12)
    return Model(ball.max_expectation(x * u + v), lambda r: 6 + 2 * r, {x: (1, 2)})


def uncertain_demand_recourse(radius):
    """A positive radius needs x ≥ 8 to cover the whole support, and the samples need x ≥ 6."""
    top_up = wd.recourse(minimize=3 * y, over=[y], subject_to=[y >= u - x, y >= 0, y <= 2])
    cost = demand(radius, support=[u >= 0, u <= 10]).max_expectation(top_up)
    return Model(x + cost, lambda r: 8 + 3 * r if r else 7.5)


def uncertain_cost_recourse(radius):
    buy = wd.recourse(minimize=u * y + 5 * z, over=[y, z], subject_to=[y + z >= x, y >= 0, z >= 0])
    cost = demand(radius, support=u >= 0).max_expectation(buy)
    return Model(cost, lambda r: 2 * (4 + r), {x: (2, 3)})


def order_infinity(radius):
    ball = demand(radius, order="inf", support=[u >= 0, u <= 10])
    return Model(ball.max_expectation(abs(u - x)), lambda r: 2 + r)


def two_balls(radius):
    other = wd.WassersteinBall(v, [1, 3], radius)
    cost = demand(radius).max_expectation(abs(u - x)) - 2 * other.min_expectation(v)
    return Model(cost, lambda r: 2 + r - 2 * (2 - r))


def whole_orders(radius):
    order = sp.Symbol("end", integer=True, nonnegative=True)
    ball = wd.WassersteinBall(u, [2.5, 4.5], radius)
    profit = ball.min_expectation(3 * sp.Min(order, u) - order)
    return Model(profit + 10, lambda r: 15.75 - 3 * r, maximize=True)


def chance(radius):
    """The budget must not be enough to move all of the sample 8 past x."""
    limit = demand(radius).max_probability(u > x) <= 0.25
    return Model(x, lambda r: 8 + 4 * r if r else 6, relation=limit)


def chance_with_uncertain_slope(radius):
    limit = demand(radius).min_probability(u * x <= 16) >= 0.75
    return Model(x, lambda r: 16 / (8 + 4 * r if r else 6), {x: (0, 10)}, limit, maximize=True)


def concave_square(radius):
    """All the budget moves the sample 5 towards 2."""
    loss = wd.WassersteinBall(u, [0, 5], radius).max_expectation(-((u - 2) ** 2))
    return Model(loss, lambda r: -(4 + (3 - 2 * r) ** 2) / 2)


def scaled_root(radius):
    loss = wd.WassersteinBall(u, [4], radius).max_expectation(x * sp.sqrt(u))
    return Model(loss, lambda r: math.sqrt(4 + r), {x: (1, 3)})


def euclidean(radius):
    loss = pairs(radius, norm=2).max_expectation(x * u + y * v)
    return Model(loss, lambda r: 6 + r * math.sqrt(2), {x: (1, 2), y: (1, 2)})


def order_two(radius):
    loss = demand(radius, order=2).max_expectation(x * u)
    return Model(loss, lambda r: 5 + r, {x: (1, 2)})


def least_squares(radius):
    loss = demand(radius, order=2).max_expectation((u - x) ** 2)
    return Model(loss, lambda r: (math.sqrt(5) + r) ** 2)


def lipschitz(radius):
    loss = demand(radius).max_expectation(sp.sqrt(1 + (u - x) ** 2))
    return Model(loss, lambda r: (math.sqrt(10) + math.sqrt(2)) / 2 + r)


def logarithm(radius):
    loss = wd.WassersteinBall(u, [2], radius).max_expectation(sp.log(u))
    return Model(loss, lambda r: math.log(2 + r))


def cube_root(radius):
    loss = wd.WassersteinBall(u, [2], radius).max_expectation(u ** sp.Rational(1, 3))
    return Model(loss, lambda r: (2 + r) ** (1 / 3))


LINEAR = [
    *(newsvendor, cvar_limit, mean_cvar, open_event, least_probability, separable, polytope),
    *(uncertain_demand_recourse, uncertain_cost_recourse, order_infinity, two_balls),
]
INTEGER = [whole_orders, chance, chance_with_uncertain_slope]
QUADRATIC = [concave_square, scaled_root, euclidean, order_two, least_squares, lipschitz]
TRANSCENDENTAL = [logarithm, cube_root]
EVERY = [*LINEAR, *INTEGER, *QUADRATIC, *TRANSCENDENTAL]
SCIP_OPTIONS = {
    "numerics/feastol": 1e-9,
    "constraints/nonlinear/assumeconvex": True,
    "limits/gap": 1e-8,
}
