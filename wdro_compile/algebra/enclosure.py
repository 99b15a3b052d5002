"""Proved bounds on a sympy function of one symbol, and on its slope, over an interval.

The arithmetic is mpmath's, which rounds outward. Slopes come from the chain rule.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import mpmath
import sympy as sp
from mpmath import iv

ANYTHING = iv.mpf([-math.inf, math.inf])
_ZERO, _ONE = iv.mpf(0), iv.mpf(1)
_T = sp.Dummy("t", real=True)

_BUILT_IN = {sp.exp: iv.exp, sp.log: iv.log, sp.sin: iv.sin, sp.cos: iv.cos, sp.tan: iv.tan}
_MONOTONE = {
    getattr(sp, name): getattr(mpmath, name)
    for name in ("tanh", "sinh", "atan", "asinh", "erf", "erfc", "asin", "acos", "atanh", "acosh")
} | {sp.floor: mpmath.floor, sp.ceiling: mpmath.ceil}
_DOMAINS = {sp.log: (0, math.inf), sp.acosh: (1, math.inf)}
_DOMAINS |= dict.fromkeys((sp.asin, sp.acos, sp.atanh), (-1, 1))
_SPELLINGS = {
    sp.cosh: sp.sqrt(1 + sp.sinh(_T) ** 2),
    sp.sech: 1 / sp.cosh(_T),
    sp.csch: 1 / sp.sinh(_T),
    sp.coth: 1 / sp.tanh(_T),
    sp.sec: 1 / sp.cos(_T),
    sp.csc: 1 / sp.sin(_T),
    sp.cot: sp.cos(_T) / sp.sin(_T),
    sp.sign: sp.Piecewise((1, _T > 0), (-1, _T < 0), (0, True)),
    sp.frac: _T - sp.floor(_T),
}
_BITS = 80  # at which a monotone function is evaluated, before it is widened to 50
_WIDENING = 1 + iv.mpf([-1, 1]) * 2.0**-50


class Undefined(ArithmeticError):
    """The function has no real value anywhere on the interval."""


class NoEnclosure(Exception):
    """There is no rule for the node that is its argument."""


class Jet(NamedTuple):
    """Intervals that hold a function's values and its slopes. Where it may jump, any slope."""

    value: Any
    slope: Any


class _Undecided(Exception):
    """The two sides of a comparison may cross. Its arguments are their difference and its signs."""


def enclosed(function: Any, symbol: sp.Symbol, low: float, high: float) -> Jet:
    jets = list(_by_branch(function, {symbol: Jet(iv.mpf([low, high]), _ONE)}, {}))
    if not jets:
        raise Undefined
    return jets[0] if len(jets) == 1 else Jet(hull(*(jet.value for jet in jets)), ANYTHING)


def hull(*intervals: Any) -> Any:
    return iv.mpf([min(part.a for part in intervals), max(part.b for part in intervals)])


def float_ends(interval: Any) -> tuple[float, float]:
    """The ends as floats, rounded outward."""
    low, high = float(interval.a), float(interval.b)
    return (
        low if low <= interval.a else math.nextafter(low, -math.inf),
        high if high >= interval.b else math.nextafter(high, math.inf),
    )


def _by_branch(function: Any, given: Mapping[Any, Jet], signs: dict[Any, int]) -> Iterator[Jet]:
    """A jet for each way that the comparisons may come out, so that the parts of a sum agree."""
    try:
        yield _Walk(given, signs).jet(function)
    except Undefined:
        return
    except _Undecided as undecided:
        difference, possible = undecided.args
        for sign in possible:
            yield from _by_branch(function, given, signs | {difference: sign})


class _Walk:
    def __init__(self, given: Mapping[Any, Jet], signs: Mapping[Any, int]) -> None:
        self._known: dict[Any, Jet] = dict(given)
        self._signs = signs

    def jet(self, node: Any) -> Jet:
        if node not in self._known:
            self._known[node] = self._evaluated(node)
        return self._known[node]

    def _evaluated(self, node: Any) -> Jet:
        if node.is_Number or node.is_NumberSymbol:
            return Jet(_number(node), _ZERO)
        if isinstance(node, sp.Piecewise):
            for expression, condition in node.args:
                if self._holds(condition):
                    return self.jet(expression)
            raise Undefined
        if isinstance(node, sp.Heaviside):
            sign = self._sign(node.args[0])
            return self.jet(sp.Integer(sign > 0) if sign else node.args[1])
        if node.is_Pow:
            return _power(self.jet(node.base), self.jet(node.exp))
        parts = [self.jet(argument) for argument in node.args]
        if node.is_Add:
            return Jet(*(sum(column, _ZERO) for column in zip(*parts, strict=True)))
        if node.is_Mul:
            return reduce(_product, parts)
        if isinstance(node, sp.Max):
            return _largest(parts)
        if isinstance(node, sp.Min):
            return _negated(_largest([*map(_negated, parts)]))
        if isinstance(node, sp.Abs):
            return Jet(abs(parts[0].value), _largest([parts[0], _negated(parts[0])]).slope)
        if isinstance(node, sp.re | sp.conjugate | sp.UnevaluatedExpr):
            return parts[0]
        if node.func in _SPELLINGS:
            return self.jet(_spelled_out(node))
        if len(parts) == 1 and (node.func in _BUILT_IN or node.func in _MONOTONE):
            return _applied(node.func, parts[0])
        raise NoEnclosure(node)

    def _holds(self, condition: Any) -> bool:
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, condition.args))
        if isinstance(condition, sp.Not):
            return not self._holds(condition.args[0])
        if condition in (sp.true, sp.false):
            return bool(condition)
        if not condition.is_Relational:
            raise NoEnclosure(condition)
        return bool(condition.func(self._sign(condition.lhs - condition.rhs), 0))

    def _sign(self, difference: Any) -> int:
        if difference.could_extract_minus_sign():
            return -self._sign(-difference)
        if difference in self._signs:
            return self._signs[difference]
        value = self.jet(difference).value
        tests = value.a < 0, value.a <= 0 <= value.b, value.b > 0
        possible = [sign for sign, test in zip((-1, 0, 1), tests, strict=True) if test]
        if len(possible) > 1:
            raise _Undecided(difference, possible)
        return possible[0]


@lru_cache(maxsize=256, typed=True)
def _number(node: Any) -> Any:
    if node.is_Float:
        return iv.make_mpf((node._mpf_, node._mpf_))
    if node.is_Rational:
        return iv.mpf(node.p) / node.q
    if not node.is_finite:
        raise Undefined
    return float(node) * _WIDENING


def _negated(jet: Jet) -> Jet:
    return Jet(-jet.value, -jet.slope)


def _product(first: Jet, second: Jet) -> Jet:
    slopes = (a.slope * b.value for a, b in ((first, second), (second, first)) if a.slope != _ZERO)
    return Jet(first.value * second.value, sum(slopes, _ZERO))


def _largest(jets: list[Jet]) -> Jet:
    low = max(jet.value.a for jet in jets)
    leaders = [jet for jet in jets if jet.value.b >= low]
    value = iv.mpf([low, max(jet.value.b for jet in leaders)])
    return Jet(value, hull(*(jet.slope for jet in leaders)))


def _power(base: Jet, exponent: Jet) -> Jet:
    degree = exponent.value
    if exponent.slope != _ZERO:
        return _applied(sp.exp, _product(exponent, _applied(sp.log, base)))
    if degree.a == degree.b and float(degree.a).is_integer():
        return Jet(base.value**degree, degree * base.value ** (degree - _ONE) * base.slope)
    logarithm = iv.log(_within(base.value, 0, math.inf))
    return Jet(iv.exp(degree * logarithm), degree * iv.exp((degree - 1) * logarithm) * base.slope)


def _applied(head: Any, inner: Jet) -> Jet:
    argument = _within(inner.value, *_DOMAINS[head]) if head in _DOMAINS else inner.value
    if head in _BUILT_IN:
        value = _BUILT_IN[head](argument)
    else:
        with mpmath.workprec(_BITS):
            ends = [_MONOTONE[head](mpmath.mpf(end)) for end in argument._mpi_]
        value = hull(*map(iv.mpf, ends))
        if head in (sp.floor, sp.ceiling):
            return Jet(value, _ZERO if ends[0] == ends[1] else ANYTHING)
        value *= _WIDENING
    if inner.slope == _ZERO:
        return Jet(value, _ZERO)
    known = {_T: Jet(argument, _ZERO), head(_T): Jet(value, _ZERO)}
    return Jet(value, _Walk(known, {}).jet(_derivative(head)).value * inner.slope)


@lru_cache(maxsize=256)
def _spelled_out(node: Any) -> Any:
    return _SPELLINGS[node.func].xreplace({_T: node.args[0]})


@cache
def _derivative(head: Any) -> Any:
    return head(_T).diff(_T)


def _within(interval: Any, low: float, high: float) -> Any:
    """The part inside a domain. The rest may be only the overestimate of interval arithmetic."""
    if interval.b < low or interval.a > high:
        raise Undefined
    return iv.mpf([max(interval.a, iv.mpf(low)), min(interval.b, iv.mpf(high))])
