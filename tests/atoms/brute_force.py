"""Values and worst cases found on a grid, with no help from the compiler."""

import functools

import numpy as np
import sympy as sp
from scipy.optimize import linprog, minimize_scalar

_FOLDS = {sp.Add: np.add, sp.Mul: np.multiply, sp.Max: np.maximum, sp.Min: np.minimum}
_FOLDS |= {sp.And: np.logical_and, sp.Or: np.logical_or}


@functools.cache
def _function(head, arity):
    """Any sympy function or relation, as scipy and numpy have it."""
    if head is sp.log:
        return lambda z: np.log(np.maximum(z, 0))
    arguments = sp.symbols(f"z:{arity}")
    function = sp.lambdify(arguments, head(*arguments, evaluate=False), ["scipy", "numpy"])
    return lambda *parts: np.real(function(*parts))


def values(expression, symbols, points):
    """At each row. Below zero a logarithm or root is −∞, and any other fractional power +∞."""
    columns = dict(zip(symbols, np.asarray(points, float).T, strict=True))

    def walk(node):
        if node in (sp.true, sp.false):
            return np.full(len(points), bool(node))
        if not node.args:
            return columns[node] if node.is_Symbol else np.full(len(points), float(node))
        if isinstance(node, sp.Piecewise):
            return np.select(
                [walk(c) for _, c in node.args], [walk(e) for e, _ in node.args], np.nan
            )
        parts = [walk(argument) for argument in node.args]
        if node.is_Pow:
            base, p = parts
            outside = np.where((p > 0) & (p < 1), -np.inf, np.inf)
            return np.where((base < 0) & (p != np.round(p)), outside, base**p)
        for kind, fold in _FOLDS.items():
            if isinstance(node, kind):
                return functools.reduce(fold, parts)
        return _function(node.func, len(parts))(*parts)

    with np.errstate(all="ignore"):
        return walk(sp.sympify(expression))


def grid(low, high, size):
    axis = np.linspace(low, high, 4001 if size == 1 else 161)
    return np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size)


def highest(function, low, high, size):
    """The maximum of a concave function of rows over a box, on ever finer grids."""
    lows, highs = np.full(size, float(low)), np.full(size, float(high))
    for _ in range(28):
        points = np.stack(np.meshgrid(*np.linspace(lows, highs, 41).T), axis=-1).reshape(-1, size)
        found = np.nan_to_num(function(points), nan=-np.inf, neginf=-np.inf)
        best, reach = points[found.argmax()], (highs - lows) / 4
        lows, highs = np.maximum(best - reach, low), np.minimum(best + reach, high)
    return found.max()


def worst_expectation(loss, symbols, samples, radius, norm, points):
    """The worst case over distributions on the points and the samples: a bound from below."""
    points = np.vstack([points, samples])
    losses = values(loss, symbols, points)
    points, losses = points[losses > -np.inf], losses[losses > -np.inf]
    distances = np.linalg.norm(points - samples[:, None], norm, axis=2)

    def dual(price):
        return price * radius + (losses - price * distances).max(axis=1).mean()

    ceiling = (losses.max() - losses[-len(samples) :].mean()) / radius + 1
    found = minimize_scalar(dual, bounds=(0, ceiling), method="bounded", options={"xatol": 1e-10})
    return min(found.fun, dual(0))


def transport_distance(samples, atoms, probabilities, norm):
    costs = np.linalg.norm(samples[:, None] - atoms, norm, axis=2)
    count, size = costs.shape
    sums = np.vstack([np.kron(np.eye(count), np.ones(size)), np.tile(np.eye(size), count)])
    masses = np.r_[np.full(count, 1 / count), probabilities]
    return linprog(costs.ravel(), A_eq=sums[:-1], b_eq=masses[:-1]).fun
