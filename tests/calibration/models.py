"""One small model of every kind, each with its objective written again in numpy."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

import wdro_compile as wd

u, v, x, y = sp.symbols("u v x y", real=True)
count = sp.Symbol("count", integer=True, nonnegative=True)
extra, spare = sp.symbols("extra spare", nonnegative=True)

SAMPLES = np.random.default_rng(5).uniform(1, 5, (20, 2))


@dataclass(frozen=True)
class Kind:
    """`declare` takes a ball. `objective` takes a result, and the columns u and v."""

    declare: Callable
    objective: Callable
    ball: dict = field(default_factory=dict)

    def problem(self, radius, samples=SAMPLES, weights=None):
        ball = wd.WassersteinBall([u, v], samples, radius, weights=weights, **self.ball)
        return wd.Problem(**self.declare(ball))


def cvar(losses, alpha):
    """Rockafellar and Uryasev's formula, whose minimum lies at one of the losses."""
    return min(t + np.maximum(losses - t, 0).mean() / alpha for t in losses)


def shortage(level, demand):
    return sp.Max(3.7 * (demand - level), level - demand)


def mean_shortage(level, demand):
    return np.maximum(3.7 * (demand - level), level - demand).mean()


BOX = {"support": [u >= 0, u <= 6, v >= 0, v <= 6]}

KINDS = {
    "expectation": Kind(
        lambda ball: {"minimize": ball.max_expectation(shortage(x, u))},
        lambda at, a, b: mean_shortage(at[x], a),
        BOX,
    ),
    "profit": Kind(
        lambda ball: {"maximize": 2 + ball.min_expectation(3 * sp.Min(x, u + v)) - 1.3 * x},
        lambda at, a, b: 2 + 3 * np.minimum(at[x], a + b).mean() - 1.3 * at[x],
        BOX,
    ),
    "cvar": Kind(
        lambda ball: {"minimize": ball.max_mean_cvar(x * u + (1 - x) * v, alpha=0.27, rho=2)},
        lambda at, a, b: (loss := at[x] * a + (1 - at[x]) * b).mean() + 2 * cvar(loss, 0.27),
    ),
    "probability": Kind(
        lambda ball: {"maximize": ball.min_probability((u <= 4) & (u + v < 7))},
        lambda at, a, b: ((a <= 4) & (a + b < 7)).mean(),
    ),
    "curved event": Kind(
        lambda ball: {"maximize": ball.min_probability((u - 3) ** 2 + (v - 3) ** 2 <= 4)},
        lambda at, a, b: ((a - 3) ** 2 + (b - 3) ** 2 <= 4).mean(),
        {"norm": 2},
    ),
    "uncertain demand": Kind(
        lambda ball: {
            "minimize": x
            + ball.max_expectation(
                wd.recourse(
                    minimize=3.3 * extra + spare,
                    over=[extra, spare],
                    subject_to=[sp.Eq(x + extra - spare, u)],
                )
            )
        },
        lambda at, a, b: at[x] + np.maximum(3.3 * (a - at[x]), at[x] - a).mean(),
        BOX,
    ),
    "uncertain price": Kind(
        lambda ball: {
            "minimize": ball.max_expectation(
                wd.recourse(
                    minimize=u * extra + v * spare,
                    over=[extra, spare],
                    subject_to=[extra + spare >= 2],
                )
            )
        },
        lambda at, a, b: 2 * np.minimum(a, b).mean(),
        BOX,
    ),
    "cone": Kind(
        lambda ball: {"minimize": ball.max_expectation(sp.Abs(x * u + y - v)) + x**2},
        lambda at, a, b: np.abs(at[x] * a + at[y] - b).mean() + at[x] ** 2,
        {"norm": 2},
    ),
    "integer": Kind(
        lambda ball: {"minimize": ball.max_expectation(shortage(count, u + v))},
        lambda at, a, b: mean_shortage(at[count], a + b),
        BOX,
    ),
    "order 2": Kind(
        lambda ball: {"minimize": ball.max_expectation(shortage(x, u))},
        lambda at, a, b: mean_shortage(at[x], a),
        {"order": 2},
    ),
    "order infinity": Kind(
        lambda ball: {"minimize": ball.max_expectation(shortage(x, u))},
        lambda at, a, b: mean_shortage(at[x], a),
        {"order": "inf"},
    ),
    "constraint": Kind(
        lambda ball: {"minimize": x, "subject_to": [ball.max_cvar(u - x, alpha=0.5) <= 0]},
        lambda at, a, b: at[x],
    ),
    "chance": Kind(
        lambda ball: {"minimize": x, "subject_to": [ball.max_probability(u > x) <= 0.25]},
        lambda at, a, b: at[x],
    ),
    "nested terms": Kind(
        lambda ball: {
            "minimize": sp.Max(ball.max_expectation(sp.Abs(u - x)), 2 * ball.max_cvar(x - v, 0.5))
        },
        lambda at, a, b: max(np.abs(a - at[x]).mean(), 2 * cvar(at[x] - b, 0.5)),
    ),
}
