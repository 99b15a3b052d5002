"""Worst-case terms, as sympy expressions that add, scale and enter constraints."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field
from typing import Any, ClassVar

import sympy as sp
from sympy.logic.boolalg import Boolean

from wdro_compile.data.samples import Samples
from wdro_compile.language.norms import Norm
from wdro_compile.language.restrictions import Restrictions


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """The checked contents of a Wasserstein ball. `support` is that of the continuous symbols."""

    symbols: tuple[sp.Symbol, ...]
    samples: Samples
    radius: float
    norm: Norm
    support: tuple[Boolean, ...]
    order: float
    restrictions: Restrictions
    # Identifies the ball across pickling, without comparing samples.
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ambiguity) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)


class BallReference(sp.Atom):
    """A ball as a leaf of a sympy tree, so that sympy never sees a sample."""

    __slots__ = ("ambiguity", "serial")

    ambiguity: Ambiguity
    serial: int

    def __new__(cls, ambiguity: Ambiguity, serial: int) -> Any:
        reference = sp.Atom.__new__(cls)
        reference.ambiguity, reference.serial = ambiguity, serial
        return reference

    def __getnewargs__(self) -> tuple[Ambiguity, int]:
        return self.ambiguity, self.serial

    def _hashable_content(self) -> tuple[int, str]:
        # Sympy orders sums by this, and the serial number keeps that order the same in every run.
        return self.serial, self.ambiguity.identity

    def _sympystr(self, _printer: Any) -> str:
        return f"ball{self.serial:06}"


class Term(sp.Expr):
    """The supremum or infimum of a functional over a ball. Its arguments are (body, ball, ...)."""

    is_commutative = True
    is_real = True
    is_number = False

    sense: ClassVar[int]  # 1 for a supremum, −1 for an infimum
    method: ClassVar[str]  # the method of the ball that creates it
    is_bound: ClassVar[bool] = False  # whether `affine_bound` has made it

    @property
    def body(self) -> Any:
        """The loss, profit or event."""
        return self.args[0]

    @property
    def ambiguity(self) -> Ambiguity:
        ambiguity: Ambiguity = self.args[1].ambiguity
        return ambiguity

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.body.free_symbols).difference(self.ambiguity.symbols)

    def _eval_subs(self, old: sp.Basic, _new: sp.Basic) -> Any:
        # Uncertain symbols are bound, like the variable of an integral.
        return self if old in self.ambiguity.symbols else None

    def _eval_evalf(self, _precision: int) -> Any:
        return self

    def _settings(self) -> str:
        return ""

    def _sympystr(self, printer: Any) -> str:
        return f"{self.method}({printer.doprint(self.body)}{self._settings()})"

    def _latex(self, printer: Any) -> str:
        operator = r"\sup" if self.sense > 0 else r"\inf"
        return rf"{operator}_{{Q}} {self._functional()}\left[{printer.doprint(self.body)}\right]"

    def _functional(self) -> str:
        return r"\mathbb{E}^{Q}"


class MaxExpectation(Term):
    sense, method = 1, "max_expectation"


class MinExpectation(Term):
    sense, method = -1, "min_expectation"


class MaxRisk(Term):
    """A weighted sum of mean and CVaR. Its last arguments are alpha and the two weights."""

    sense = 1

    @property
    def alpha(self) -> float:
        return float(self.args[2])

    @property
    def mean_weight(self) -> float:
        return float(self.args[3])

    @property
    def tail_weight(self) -> float:
        return float(self.args[4])


class MaxCVaR(MaxRisk):
    method = "max_cvar"

    def _settings(self) -> str:
        return f", alpha={self.alpha:g}"

    def _functional(self) -> str:
        return rf"\mathrm{{CVaR}}^{{Q}}_{{{self.alpha:g}}}"


class MaxMeanCVaR(MaxRisk):
    method = "max_mean_cvar"

    def _settings(self) -> str:
        return f", alpha={self.alpha:g}, rho={self.tail_weight:g}"

    def _functional(self) -> str:
        tail = rf"{self.tail_weight:g}\,\mathrm{{CVaR}}^{{Q}}_{{{self.alpha:g}}}"
        return rf"\left(\mathbb{{E}}^{{Q}} + {tail}\right)"


class AffineBound(Term):
    """A term whose inner maxima and second stages follow affine decision rules."""

    is_bound = True

    def _sympystr(self, printer: Any) -> str:
        return f"affine_bound({super()._sympystr(printer)})"

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{affine\ bound}}\left({super()._latex(printer)}\right)"


class MaxExpectationBound(AffineBound, MaxExpectation):
    pass


class MinExpectationBound(AffineBound, MinExpectation):
    pass


class MaxCVaRBound(AffineBound, MaxCVaR):
    pass


class MaxMeanCVaRBound(AffineBound, MaxMeanCVaR):
    pass


AFFINE_BOUNDS: dict[type[Term], type[Term]] = {
    MaxExpectation: MaxExpectationBound,
    MinExpectation: MinExpectationBound,
    MaxCVaR: MaxCVaRBound,
    MaxMeanCVaR: MaxMeanCVaRBound,
}


class WorstOutcome(Term):
    """The largest loss at any outcome that a distribution in the ball can give."""

    sense, method = 1, "worst_outcome"

    def _functional(self) -> str:
        return r"\operatorname{ess\,sup}^{Q}"


class Probability(Term):
    def _functional(self) -> str:
        return "Q"


class MaxProbability(Probability):
    sense, method = 1, "max_probability"


class MinProbability(Probability):
    sense, method = -1, "min_probability"
