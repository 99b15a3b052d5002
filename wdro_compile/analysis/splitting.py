"""Write an expression as a maximum of pieces that hold no maximum over ξ.

A maximum moves outward through sums, through nonnegative factors and through every monotone
concave atom, the minimum among them. What is left where it cannot move is judged by the caller.
"""

import itertools
import math
from collections.abc import Callable, Sequence

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.curvature import monotonicity
from wdro_compile.algebra.polynomial import (
    DECISION,
    MIXED,
    UNCERTAIN,
    Monomial,
    Polynomial,
    is_same,
    product,
)
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.products import check_count, multiplied_out
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.registry import gathered

_ABSORB_UP_TO = 500  # comparing all pairs of more minima would take too long


class Splitter:
    def __init__(self, region: Region) -> None:
        self.region = region
        self._known: dict[Polynomial, list[Polynomial]] = {}

    def pieces(
        self, polynomial: Polynomial, reason: Callable[[], str] | None = None
    ) -> list[Polynomial]:
        """Pieces whose maximum is the polynomial. None are left where it is −∞ throughout."""
        applications = (f for f in polynomial.factors() if isinstance(f, Application))
        if not any(application.roles & UNCERTAIN for application in applications):
            return [polynomial] if polynomial.constant > -math.inf else []
        if polynomial not in self._known:
            reason = reason or _coupled_from_outside
            found = self._peeled(polynomial, reason)
            if found is None:
                summands = [self.options(*group) for group in polynomial.grouped(UNCERTAIN).items()]
                found = multiplied_out(summands, reason)
            self._known[polynomial] = self.tidied(found)
        return self._known[polynomial]

    def _peeled(self, polynomial: Polynomial, reason: Callable[[], str]) -> list[Polynomial] | None:
        """The pieces of a sum in which one maximum holds another, as in a queue's waiting times.

        Opening the outer one first lets the two copies of the inner one merge, so that it branches
        once. Returns None if no summand holds another.
        """
        groups = polynomial.grouped(UNCERTAIN)
        outer = [a[0] for a in groups if len(a) == 1 and isinstance(a[0], Application)]
        held = {
            f: {g for a in f.arguments for g in a.descendants()}.intersection(outer) for f in outer
        }
        application = max(outer, key=lambda factor: len(held[factor]), default=None)
        if (
            application is None
            or not held[application]
            or not isinstance(application.atom, Maximum)
        ):
            return None
        scale = groups[application,]
        if self.region.sign(scale) <= 0:
            return None
        rest, found = polynomial - scale * Polynomial.of(application), []
        for argument in application.arguments:
            found += self.pieces(rest + scale * argument)
            check_count(len(found), reason)
        return found

    def tidied(self, pieces: Sequence[Polynomial]) -> list[Polynomial]:
        """The pieces without repeats, and with the atoms that their sums have formed."""
        highest: dict[Polynomial, Polynomial] = {}
        for piece in pieces:
            piece = gathered(piece, self.region)
            if piece.constant >= highest.setdefault(piece.varying, piece).constant:
                highest[piece.varying] = piece
        return [piece for piece in highest.values() if piece.constant > -math.inf]

    def options(self, active: Monomial, scale: Polynomial) -> list[Polynomial]:
        """The pieces of one summand: factors that depend on ξ, times a scale that does not."""
        whole = [product(active) * scale]
        if len(active) != 1 or not isinstance(active[0], Application):
            return whole
        application, sign = active[0], self.region.sign(scale)
        if sign * application.atom.curvature < 0:
            return self._through_concave(application, scale, sign)
        if sign > 0 and isinstance(application.atom, Maximum):
            return [piece for part in application.arguments for piece in self.pieces(scale * part)]
        return whole

    def _through_concave(
        self, application: Application, scale: Polynomial, sign: int
    ) -> list[Polynomial]:
        atom, arguments = application.atom, application.arguments
        if isinstance(atom, Maximum) and application.roles & MIXED == MIXED:
            taken_out = self._without_shared(application, scale)
            if taken_out is not None:
                return self.pieces(taken_out)
        choices = []
        for argument in arguments:
            is_affine = argument.is_affine(UNCERTAIN)
            direction = 0 if is_affine else sign * monotonicity(atom, argument, self.region)
            options = self.pieces(direction * argument) if direction else []
            choices.append([direction * option for option in options] if direction else [argument])
        if all(options == [argument] for options, argument in zip(choices, arguments, strict=True)):
            return [scale * Polynomial.of(application)]
        check_count(math.prod(map(len, choices)), lambda: f"`{application}` holds several maxima")
        combinations = list(itertools.product(*choices))
        if isinstance(atom, Maximum):
            combinations = _absorbed(combinations)
        applications = (atom.of(chosen, application.source) for chosen in combinations)
        return [piece for found in applications for piece in self.pieces(scale * found)]

    def _without_shared(self, application: Application, scale: Polynomial) -> Polynomial | None:
        """scale · max(arguments), with the summands or the factor that they share taken out."""
        first, *others = arguments = application.arguments
        shared = Polynomial(
            {
                monomial: c
                for monomial, c in first.terms.items()
                if product(monomial).roles & DECISION
                and all(is_same(c, other.terms.get(monomial, 0.0)) for other in others)
            }
        )
        if shared:
            rests = [
                Polynomial({m: c for m, c in a.terms.items() if m not in shared.terms})
                for a in arguments
            ]
            return scale * (shared + Maximum().of(rests, application.source))

        rises = [(other - first).grouped(UNCERTAIN) for other in others]
        factor = next(iter(rises[0].values()))
        sign = self.region.sign(factor)
        if not sign or factor.is_constant:
            return None
        factor, quotients = sign * factor, [Polynomial({})]
        for rise in rises:
            ratios = {active: cofactor.ratio_to(factor) for active, cofactor in rise.items()}
            quotient = Polynomial({active: ratio for active, ratio in ratios.items() if ratio})
            if len(quotient.terms) < len(ratios) or quotient.roles & DECISION:
                return None
            quotients.append(quotient)
        return scale * (first + factor * Maximum().of(quotients, application.source))


def _coupled_from_outside() -> str:
    return "its maxima are coupled by the function, CVaR or event around them"


def _absorbed(combinations: list[tuple[Polynomial, ...]]) -> list[tuple[Polynomial, ...]]:
    """The minima that are needed: max(min(a), min(a, b)) is min(a)."""
    distinct = {frozenset(chosen): chosen for chosen in reversed(combinations)}
    if len(distinct) > _ABSORB_UP_TO:
        return list(reversed(distinct.values()))
    kept = [
        chosen for key, chosen in distinct.items() if not any(other < key for other in distinct)
    ]
    return kept[::-1]
