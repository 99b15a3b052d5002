"""What the compiler needs to know about a nonlinear function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import sympy as sp

from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Factor, Polynomial, digest_of, roles_of
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.errors import Text

CONVEX, CONCAVE, NEITHER = 1, -1, 0
INCREASING, DECREASING = 1, -1
BY_MAGNITUDE = 2  # increasing in the absolute value of each argument


class ClosedForm(NamedTuple):
    """A sympy `value` where the relations in `domain` hold, and +∞ elsewhere."""

    value: Any
    domain: tuple[Any, ...] = ()


def at_most(smaller: Any, larger: Any) -> Any:
    """The relation, without sympy's attempt to decide it, which takes seconds for a long sum."""
    return sp.Le(smaller, larger, evaluate=False)


class Atom(ABC):
    """A function of some arguments. Subclasses are frozen dataclasses of their parameters."""

    name: ClassVar[str]
    commutes_with_shifts: ClassVar[bool] = False  # adding t to each argument adds t to the value
    needs_nonnegative: ClassVar[bool] = False  # it is defined only where no argument is negative
    # What to do where its arguments have a curvature that leaves it with none.
    remedy_for_arguments: ClassVar[str] = (
        "rewrite it with the functions in the manual's table of atoms; if what it holds is never "
        "negative, wd.Max(0, ...) around that may show it"
    )
    # Why it has no curvature, and what the user can do about it.
    excuse: tuple[Text, str] = (
        "its curvature is unknown",
        "use the functions in the manual's table of atoms",
    )

    @property
    @abstractmethod
    def curvature(self) -> int:
        """CONVEX, CONCAVE or NEITHER, jointly in all arguments."""

    @property
    @abstractmethod
    def monotonicity(self) -> int:
        """INCREASING, DECREASING, BY_MAGNITUDE or NEITHER, in each argument."""

    def curvature_in(self, role: int) -> int:
        """The curvature in the variables of one role. It differs only for a saddle function."""
        return self.curvature

    @property
    def growth(self) -> float:
        """The least power of the arguments' size that bounds the function in its convex form."""
        return 1.0

    @abstractmethod
    def value(self, arguments: Sequence[Floats]) -> Floats:
        """The values. Outside its domain a convex atom is +∞, and a concave one −∞."""

    @abstractmethod
    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        """Require result ≥ f(arguments) if f is convex, and result ≤ f(arguments) if concave."""

    @abstractmethod
    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        """The function in sympy."""

    def range(self, arguments: Sequence[Interval]) -> Interval:
        """Bounds on the value, given bounds on the arguments."""
        if self.monotonicity == NEITHER:
            return Interval()
        if self.monotonicity == BY_MAGNITUDE:
            arguments = [argument.magnitude for argument in arguments]
        ends = self.at([np.array(argument) for argument in arguments])
        low, high = ends if self.monotonicity > 0 else ends[::-1]
        return Interval(
            -math.inf if np.isnan(low) else float(low), math.inf if np.isnan(high) else float(high)
        )

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats] | None:
        """A subgradient at the points with this `value`, or a supergradient if f is concave.

        It has an array per argument, which is not finite where there is none. Without a formula,
        a decomposition asks a solver instead.
        """
        return None

    def domain(self, arguments: Sequence[Polynomial]) -> Sequence[Polynomial]:
        """The arguments that must not be negative."""
        return arguments if self.needs_nonnegative else ()

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial | None:
        """The limit of f(t · arguments) / t for large t, or None unless f is Lipschitz."""
        return None

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm | None:
        """The supremum over z of  slopes·z − scale·curvature·f(z),  for a positive scale.

        Where the atom commutes with shifts, the slopes are known to sum to the scale.
        """
        return None

    def partial_conjugate(
        self, slopes: Sequence[Any], scale: Any, constants: Sequence[float]
    ) -> ClosedForm | None:
        """The same with further arguments held at `constants`, where that has its own formula."""
        return None

    def at(self, arguments: Sequence[Floats]) -> Floats:
        """`value`, without numpy's warnings at the edge of the domain."""
        with np.errstate(all="ignore"):
            return self.value(np.broadcast_arrays(*arguments))

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        """This atom applied to the arguments: a number where they all are."""
        if all(argument.is_constant for argument in arguments):
            return Polynomial.of(float(self.at([np.array([a.constant]) for a in arguments])[0]))
        return Polynomial.of(Application(self, tuple(arguments), source))


class Application(Factor):
    """An atom at some arguments. `source` is how the user wrote it, where they did."""

    __slots__ = ("arguments", "atom", "source")

    def __init__(self, atom: Atom, arguments: tuple[Polynomial, ...], source: Any = None) -> None:
        roles = roles_of(arguments)
        super().__init__((atom, arguments), hash((digest_of(atom.name), arguments)), roles)
        self.atom, self.arguments, self.source = atom, arguments, source

    def substituted(self, values: Mapping[Any, Polynomial]) -> Polynomial:
        return self.atom.of([a.substituted(values) for a in self.arguments], self.source)

    def to_sympy(self) -> Any:
        return self.atom.to_sympy([argument.to_sympy() for argument in self.arguments])

    def __str__(self) -> str:
        return str(self.to_sympy() if self.source is None else self.source)


AtomType = TypeVar("AtomType", bound=Atom)


def applied(factor: Factor, kind: type[AtomType]) -> tuple[AtomType, tuple[Polynomial, ...]] | None:
    """The atom and the arguments of a factor, if it applies an atom of this kind."""
    if isinstance(factor, Application) and isinstance(factor.atom, kind):
        return factor.atom, factor.arguments
    return None


def functions_of_xi(loss: Polynomial) -> list[Application]:
    return [f for f in loss.descendants() if isinstance(f, Application) and f.roles & UNCERTAIN]
