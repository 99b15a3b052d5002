"""max(z₁, …, zₙ). A minimum is −max(−z), and |z| is max(z, −z)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import (
    CONVEX,
    INCREASING,
    Application,
    Atom,
    ClosedForm,
    applied,
    at_most,
)
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import Factor, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.language.extrema import Max


@dataclass(frozen=True)
class Maximum(Atom):
    """`is_absolute` marks the arguments z and −z, whose maximum is never negative."""

    is_absolute: bool = False

    name = "maximum"
    curvature = CONVEX
    monotonicity = INCREASING
    commutes_with_shifts = True

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.asarray(np.max(arguments, axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        leader = np.argmax(arguments, axis=0)
        return [(leader == at).astype(float) for at in range(len(arguments))]

    def range(self, arguments: Sequence[Interval]) -> Interval:
        low, high = (max(ends) for ends in zip(*arguments, strict=True))
        return Interval(max(low, 0.0) if self.is_absolute else low, high)

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        for argument in arguments:
            site.nonnegative(result - argument)

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return maximum(arguments)

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        return maximum(arguments, source=source)

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        return ClosedForm(sp.S.Zero, tuple(at_most(0, y) for y in slopes))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Abs(arguments[0], evaluate=False) if self.is_absolute else Max(*arguments)


def maximum(
    arguments: Iterable[Polynomial], region: Region | None = None, source: Any = None
) -> Polynomial:
    """The maximum, without the arguments that provably never exceed another."""
    highest: dict[Polynomial, Polynomial] = {}
    for argument in arguments:
        for part in _flattened(argument):
            rival = highest.setdefault(part.varying, part)
            if part.constant > rival.constant:
                highest[part.varying] = part
    kept = [part for part in highest.values() if part.constant > -np.inf] or [*highest.values()][:1]
    if region is not None and len(kept) > 1:
        kept = _undominated(kept, region)
    if len(kept) == 1:
        return kept[0]
    is_absolute = len(kept) == 2 and not kept[0] + kept[1]
    return Polynomial.of(Application(Maximum(is_absolute), tuple(kept), source))


def absolute(argument: Polynomial, region: Region | None = None, source: Any = None) -> Polynomial:
    return maximum([argument, -argument], region, source)


def inside_absolute(factor: Factor) -> Polynomial | None:
    """The z of a factor |z|."""
    found = applied(factor, Maximum)
    return found[1][0] if found and found[0].is_absolute else None


def _flattened(argument: Polynomial) -> Sequence[Polynomial]:
    coefficient, factor = argument.single() or (0.0, None)
    found = applied(factor, Maximum) if factor and coefficient > 0 else None
    # An absolute value stays whole, so that its sign stays known.
    if found is None or found[0].is_absolute:
        return [argument]
    return [coefficient * part for part in found[1]]


def _undominated(arguments: list[Polynomial], region: Region) -> list[Polynomial]:
    ranges = [region.range(argument) for argument in arguments]
    best = max(range(len(arguments)), key=lambda at: ranges[at].low)
    kept = [a for at, a in enumerate(arguments) if at == best or ranges[at].high > ranges[best].low]
    if len(kept) == 2 and _is_finite(kept[0]) and _is_finite(kept[1]):
        sign = region.range(kept[0] - kept[1]).sign
        return kept if not sign else kept[:1] if sign > 0 else kept[1:]
    return kept


def _is_finite(polynomial: Polynomial) -> bool:
    """Whether it is defined everywhere, so that it can be added and subtracted freely."""
    applications = (f for f in polynomial.descendants() if isinstance(f, Application))
    return all(isinstance(application.atom, Maximum) for application in applications)


def _match(node: Any, reader: Reading) -> Polynomial:
    arguments = [reader.read(argument) for argument in node.args]
    if isinstance(node, sp.Abs):
        sign = reader.region.range(arguments[0]).sign
        return sign * arguments[0] if sign else absolute(arguments[0], source=node)
    sign = 1 if isinstance(node, sp.Max) else -1
    return sign * maximum([sign * argument for argument in arguments], reader.region, node)


def _merge_kinks(polynomial: Polynomial, _region: Region) -> Polynomial:
    """Write maxima of two arguments that bend at the same place as multiples of one.

    Sales revenue min(x, ξ) and salvage max(x − ξ, 0) bend in opposite directions, and only their
    sum has a curvature.
    """
    kinks: dict[frozenset[Any], list[tuple[Factor, Polynomial, Polynomial]]] = {}
    images: dict[Factor, Polynomial] = {}
    for factor in dict.fromkeys(polynomial.factors()):
        found = applied(factor, Maximum)
        if found is None or len(found[1]) != 2 or not all(map(_is_finite, found[1])):
            continue
        base, rise = found[1][0], found[1][1] - found[1][0]
        alike = kinks.setdefault(frozenset(rise.terms), [])
        for model, model_base, model_rise in alike:
            if ratio := rise.ratio_to(model_rise):
                hinge = Polynomial.of(model) - model_base
                images[factor] = base + abs(ratio) * (hinge if ratio > 0 else hinge - model_rise)
                break
        else:
            alike.append((factor, base, rise))
    if not images:
        return polynomial
    return polynomial.replaced(lambda factor: images.get(factor, Polynomial.of(factor)))


RULE = Rule(
    name="maximum, minimum, absolute value",
    shape="Max is convex and Min concave, and both increase",
    examples=lambda: [Example(Max(U, 2 * U - 1)), Example(sp.Min(U, V, 1)), Example(sp.Abs(U - 1))],
    heads=(sp.Max, sp.Min, sp.Abs),
    match=_match,
    gather=_merge_kinks,
)
