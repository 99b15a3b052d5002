"""Atoms that can be evaluated at samples, but not optimised over."""

from abc import abstractmethod
from collections.abc import Sequence

from wdro_compile.algebra.atom import NEITHER, Atom
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.errors import ModelError


class ValueOnly(Atom):
    """An atom with no curvature, no monotonicity and no conic graph."""

    curvature = NEITHER
    monotonicity = NEITHER

    @abstractmethod
    def no_conic_form(self) -> ModelError:
        """The error for a program that needs the graph."""

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        raise self.no_conic_form()
