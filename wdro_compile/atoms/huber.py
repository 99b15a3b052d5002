"""The Huber function: z²/2 for |z| ≤ δ, continued by its tangents, read from a `Piecewise`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom, ClosedForm
from wdro_compile.algebra.polynomial import Polynomial, is_same, number
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.cells import NotPolyhedral, cells, extent
from wdro_compile.atoms.maximum import absolute
from wdro_compile.atoms.quadratic import multiplied_out
from wdro_compile.atoms.rule import Example, Reading, Rule, U
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site

_MISMATCH = 1e-11


@dataclass(frozen=True)
class Huber(Atom):
    delta: float

    name = "Huber function"
    curvature = CONVEX
    monotonicity = BY_MAGNITUDE

    def value(self, arguments: Sequence[Floats]) -> Floats:
        size = np.abs(arguments[0])
        return np.where(size <= self.delta, size**2 / 2, self.delta * (size - self.delta / 2))

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        # The least inner²/2 + δ·|z − inner|.
        inner, excess = site.variable(), site.variable()
        site.nonnegative(excess - arguments[0] + inner)
        site.nonnegative(excess + arguments[0] - inner)
        site.cone(ROTATED, [result - self.delta * excess, 2.0, inner])

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return self.delta * absolute(arguments[0])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        (y,) = slopes
        return ClosedForm(y**2 / (2 * scale), (sp.Abs(y) <= scale * number(self.delta),))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        z, delta = arguments[0], number(self.delta)
        return sp.Piecewise((z**2 / 2, abs(z) <= delta), (delta * (abs(z) - delta / 2), True))


def _match(node: Any, reader: Reading) -> Polynomial | None:
    """Propose a Huber function from the one curved piece, then check it against every cell."""
    try:
        found = cells(node, reader)
    except NotPolyhedral:
        return None
    box = Region(reader.region.bounds)
    line = next(
        (c.slack.varying for cell in found for c in cell.conditions if c.slack.varying), None
    )
    if line is None or all(cell.value.is_affine() for cell in found):
        return None
    square = line * line
    lead = max(square.terms, key=len)
    values = [multiplied_out(cell.value) for cell in found]
    bends = [value.terms.get(lead, 0.0) / square.terms[lead] for value in values]
    stretches = [extent(line, cell.conditions, box) for cell in found]
    curved = [at for at, bend in enumerate(bends) if bend]
    low = min((stretches[at].low for at in curved), default=math.inf)
    high = max((stretches[at].high for at in curved), default=math.inf)
    if len(curved) == len(found) or not 0 < high - low < math.inf:
        return None
    z, delta, scale = line - (low + high) / 2, (high - low) / 2, 2 * bends[curved[0]]
    inner = scale / 2 * z * z
    rest = _difference(values[curved[0]], inner)
    for value, bend, stretch in zip(values, bends, stretches, strict=True):
        side = 1 if _reaches(stretch.low, high) else -1 if _reaches(low, stretch.high) else 0
        expected = inner if bend else scale * delta * (side * z - delta / 2)
        if not (bend or side) or _difference(value, rest + expected):
            return None
    return rest + scale * Huber(delta).of([z], node)


def _reaches(value: float, edge: float) -> bool:
    return value >= edge or is_same(value, edge)


def _difference(first: Polynomial, second: Polynomial) -> Polynomial:
    return Polynomial.sum([first, -second], _MISMATCH)


RULE = Rule(
    name="Huber function",
    shape="convex; increases with the absolute value; Lipschitz",
    examples=lambda: [Example(Huber(1.0).to_sympy([U - 1]))],
    heads=(sp.Piecewise,),
    match=_match,
)
