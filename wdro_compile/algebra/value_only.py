"""Atoms that can be evaluated at samples, but not optimised over."""

from collections.abc import Sequence

from wdro_compile.algebra.atom import NEITHER, Atom
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.errors import ModelError


class ValueOnly(Atom):
    """An atom with no curvature, no monotonicity and no conic graph."""

    curvature = NEITHER
    monotonicity = NEITHER

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        because, remedy = self.excuse
        what = f"this {self.name} has no conic form."
        raise ModelError(what, where=site.source, because=because, remedy=remedy)
