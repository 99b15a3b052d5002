"""‖z‖ₚ for 1 < p < ∞, read from the root of a sum of powers. Pseudo-Huber is ‖(1, z)‖₂."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom, ClosedForm, applied, at_most
from wdro_compile.algebra.polynomial import Polynomial, is_same
from wdro_compile.arrays import Floats
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.maximum import absolute, maximum
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.power import constant_exponent, power
from wdro_compile.atoms.quadratic import square_roots, squared_parts
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V
from wdro_compile.conic.cones import SECOND_ORDER, power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class PNorm(Atom):
    p: float

    name = "norm"
    curvature = CONVEX
    monotonicity = BY_MAGNITUDE

    def value(self, arguments: Sequence[Floats]) -> Floats:
        sizes = np.abs(arguments)
        largest = sizes.max(axis=0)
        unit = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)  # against overflow
        return np.asarray(unit * np.linalg.norm(sizes / unit, self.p, axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        unit = np.where(value > 0, value, 1.0)
        return [np.sign(z) * (np.abs(z) / unit) ** (self.p - 1) for z in arguments]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        bound_norm(site, self.p, result, arguments)

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return norm(arguments, self.p)

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        return ClosedForm(sp.S.Zero, (at_most(self._dual.to_sympy(slopes), scale),))

    def partial_conjugate(
        self, slopes: Sequence[Any], scale: Any, constants: Sequence[float]
    ) -> ClosedForm:
        q = self._dual.p
        unused = scale ** rational(q) - sp.Add(*(AbsolutePower(q).to_sympy([y]) for y in slopes))
        offset = rational(float(np.linalg.norm(constants, self.p)))
        return ClosedForm(-offset * unused ** rational(1 / q), self.conjugate(slopes, scale).domain)

    @property
    def _dual(self) -> "PNorm":
        return PNorm(self.p / (self.p - 1))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        powers = (AbsolutePower(self.p).to_sympy([argument]) for argument in arguments)
        return sp.Add(*powers) ** rational(1 / self.p)


def bound_norm(
    site: Site, p: float, bound: Linear, entries: Sequence[Linear]
) -> list[tuple[int, int]]:
    """Require ‖entries‖ₚ ≤ bound, and return the constraint and the row that hold each entry."""
    if p == 2:
        cone = site.cone(SECOND_ORDER, [bound, *entries])
        return [(cone, 1 + at) for at in range(len(entries))]
    shares = [site.variable() for _ in entries]
    places = [
        (site.cone(power_cone(1 / p), [share, bound, entry]), 2)
        for entry, share in zip(entries, shares, strict=True)
    ]
    site.zero(bound - Linear.sum(shares))
    return places


def norm(entries: Sequence[Polynomial], p: float, source: Any = None) -> Polynomial:
    """The p-norm of the entries, for any p from 1 to ∞."""
    entries = [entry for entry in entries if entry]
    if len(entries) < 2 or p == 1:
        return Polynomial.sum(absolute(entry, source=source) for entry in entries)
    if p == math.inf:
        return maximum(map(absolute, entries), source=source)
    return PNorm(p).of(entries, source)


def powers_summed(total: Polynomial) -> tuple[float, list[Polynomial]] | None:
    """p and z, if the total is written as Σ |z|^p."""
    found: list[tuple[float, float, Polynomial]] = []
    for monomial, coefficient in total.varying.terms.items():
        # Sympy writes (x·u)² as x²·u², so a term may have several factors.
        powers = [own for factor in monomial if (own := applied(factor, AbsolutePower))]
        if len(monomial) == 1 and (parts := squared_parts(monomial[0])):
            found += [(2.0, coefficient, z) for z in parts]
        elif len(powers) == len(monomial) and len({atom.p for atom, _ in powers}) == 1:
            z = math.prod((arguments[0] for _, arguments in powers), start=Polynomial.of(1.0))
            found.append((powers[0][0].p, coefficient, z))
        else:
            return None
    if len({p for p, _, _ in found}) != 1 or min(total.terms.values()) < 0:
        return None
    p = found[0][0]
    return p, [*(c ** (1 / p) * z for _, c, z in found), Polynomial.of(total.constant ** (1 / p))]


def _match(node: Any, reader: Reading) -> Polynomial | None:
    root = constant_exponent(node, reader)
    if root is None or root == round(root):
        return None
    total = reader.raw(node.base)
    found = powers_summed(total) or powers_summed(reader.read(node.base))
    if found is None and not total.is_affine() and (roots := square_roots(total)):
        found = 2.0, roots
    if found is None:
        return None
    p, entries = found[0], [entry for entry in found[1] if entry]
    if len(entries) == 1:
        return power(absolute(entries[0], reader.region, node), p * root, reader.region, node)
    if is_same(p * root, 1):
        return norm(entries, p, node)
    return AbsolutePower(p * root).of([norm(entries, p, node)], node) if p * root > 1 else None


RULE = Rule(
    name="p-norm, pseudo-Huber",
    shape="convex; increases with each absolute value; Lipschitz",
    examples=lambda: [
        Example(sp.Matrix([U - 1, V]).norm()),
        Example(sp.Matrix([U, 2 * V]).norm(3)),
        Example(sp.sqrt(U**2 + U * V + V**2)),
        Example(sp.sqrt(1 + U**2)),
    ],
    heads=(sp.Pow,),
    match=_match,
)
