"""Affine functions of the decisions, a sparse row per entry of a family, behind one symbol each."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats, Integers
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, Parameter, Scalar, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import number
from wdro_compile.language.array.substitution import descendants, is_opaque, is_term, substituted

ParameterValues = Mapping[Parameter, Floats]

_SHORT = 3  # decisions, up to which a single form is written out in their own symbols


@dataclass(frozen=True, eq=False)
class Family:
    """The entries of an array, by their positions, that one generic entry stands for."""

    axes: Axes
    positions: Integers

    @staticmethod
    def whole(axes: Axes) -> Family:
        return Family(axes, np.arange(axes.size))

    @property
    def size(self) -> int:
        return len(self.positions)


SINGLE = Family(Axes(), np.zeros(1, np.int64))


class Terms(NamedTuple):
    """Each is a number times some parameters times a decision, in one entry of a family.

    Decisions and parameters are known by their numbers in `Quantities`, where 0 is the number 1.
    """

    entries: Integers
    decisions: Integers
    parameters: Integers
    values: Floats

    def take(self, chosen: Any) -> Terms:
        entries, decisions, parameters, values = self
        return Terms(entries[chosen], decisions[chosen], parameters[chosen], values[chosen])

    def coefficients(self, vector: Floats) -> Floats:
        """What multiplies each term's decision, given the values of the parameters."""
        return np.asarray(self.values * vector[self.parameters].prod(axis=1))


@dataclass(frozen=True, eq=False)
class Form:
    family: Family
    terms: Terms

    def at(self, vector: Floats) -> Floats:
        """Its value in each entry, given those of the decisions and the parameters."""
        products = self.terms.coefficients(vector) * vector[self.terms.decisions]
        return np.asarray(np.bincount(self.terms.entries, products, self.family.size), float)


@dataclass(eq=False)
class Quantities:
    """Numbers the decisions and the parameters of a problem through, from 1."""

    starts: dict[Block, int] = field(default_factory=dict)
    size: int = 1

    def start(self, block: Block) -> int:
        if block not in self.starts:
            self.starts[block], self.size = self.size, self.size + block.size
        return self.starts[block]

    def located(self, numbers: Integers) -> tuple[list[Block], Integers, Integers]:
        """The blocks, and for each number the place of its block and its position there."""
        starts = np.array([*self.starts.values()], np.int64)
        places = np.searchsorted(starts, numbers, side="right") - 1
        return list(self.starts), places, numbers - starts[places]

    def vector(self, parameters: ParameterValues, decisions: Mapping[Block, Floats]) -> Floats:
        """The values by number. Those of decisions that are not given are zero."""
        vector = np.zeros(self.size)
        vector[0] = 1.0
        for block, start in self.starts.items():
            if block in decisions or is_parametric(block):
                values = decisions[block] if block in decisions else evaluated(block, parameters)
                vector[start : start + block.size] = values
        return vector


def is_parametric(block: Block) -> bool:
    """Whether it is a parameter, or a function of parameters alone."""
    if not isinstance(block, Function):
        return isinstance(block, Parameter)
    inner = (block, *descendants(block.argument))
    return all(isinstance(b, Parameter | Function) and not is_term(b) for b in inner)


def evaluated(block: Block, parameters: ParameterValues) -> Floats:
    if isinstance(block, Parameter):
        return parameters.get(block, block.value)
    values = substituted(Coefficients.of(block), lambda b: evaluated(b, parameters)).numbers
    assert values is not None
    return values


def is_decision(block: Block) -> bool:
    """Unless a ball holds it."""
    return isinstance(block, Symbols | Scalar) and not is_opaque(block) and not is_parametric(block)


def symbol_of(block: Block, position: int) -> sp.Symbol:
    return block.entry(position) if isinstance(block, Symbols) else block.expression  # type: ignore[attr-defined]


class Premise(NamedTuple):
    """Coefficients that the analysis has taken not to be negative, whatever the parameters."""

    terms: Terms

    def holds(self, vector: Floats) -> bool:
        return bool((self.terms.coefficients(vector) >= 0).all())


class _FormSymbol(sp.Dummy):  # type: ignore[misc]
    def _hashable_content(self) -> tuple[Any, ...]:
        return self.name, self.dummy_index  # sympy's own also sorts all assumptions


class Forms:
    """Gives the symbol of each form. Forms that are multiples of each other share one.

    Args:
        trusts_signs: Whether a symbol gets the sign that its parameters give it now, as a premise.
    """

    def __init__(self, parameters: ParameterValues, trusts_signs: bool) -> None:
        self.parameters, self._trusts_signs = parameters, trusts_signs
        self.quantities = Quantities()
        self.by_symbol: dict[sp.Symbol, Form] = {}
        self.premises: list[Premise] = []
        self._known: dict[tuple[Any, ...], sp.Symbol] = {}
        self._signs, self._vector = np.ones(1), np.ones(1)

    def expression(self, family: Family, terms: Terms) -> sp.Expr:
        """What stands for the sum of these terms. They are in the order of their entries."""
        is_number = (terms.decisions | terms.parameters[:, 0]) == 0
        numbers, constant = terms.values[is_number], sp.S.Zero
        if len(numbers) == family.size and (numbers == numbers[0]).all():
            constant, terms = number(float(numbers[0])), terms.take(~is_number)
        if not len(terms.values):
            return constant
        if family.size == 1 and len(terms.values) <= _SHORT and not terms.parameters.any():
            blocks, places, positions = self.quantities.located(terms.decisions)
            symbols = (
                symbol_of(blocks[b], at) for b, at in zip(places, positions.tolist(), strict=True)
            )
            return total([constant, *map(times, map(number, terms.values), symbols)])
        # The largest coefficient of a decision becomes 1 or −1, so that the form is well scaled.
        sizes = np.abs(terms.values[terms.decisions > 0] if terms.decisions.any() else terms.values)
        lead = math.copysign(sizes.max(), terms.values[0])
        terms = Terms(*terms[:3], terms.values / lead)
        key = (family, *(part.tobytes() for part in terms))
        if key not in self._known:
            name = f"form{len(self._known) + 1}"
            self._known[key] = symbol = _FormSymbol(name, real=True, **self._sign(terms))
            self.by_symbol[symbol] = Form(family, terms)
        return total([constant, times(number(lead), self._known[key])])

    def signs(self, terms: Terms) -> Floats:
        """Of the coefficients as they are now, with a zero parameter as positive. They become a
        premise."""
        signs = np.copysign(1.0, terms.coefficients(self._current()[1]))
        if terms.parameters.any():
            self.premises.append(Premise(terms._replace(values=signs * terms.values)))
        return signs

    def _sign(self, terms: Terms) -> dict[str, bool]:
        known, vector = self._current()
        if not known[terms.decisions[0]] or (terms.parameters.any() and not self._trusts_signs):
            return {}
        signs = known[terms.decisions] * np.copysign(1.0, terms.coefficients(vector))
        if (signs != signs[0]).any():
            return {}
        self.signs(terms)
        return {"nonnegative" if signs[0] > 0 else "nonpositive": True}

    def _current(self) -> tuple[Floats, Floats]:
        """By number, the sign of each decision's assumptions, and the value of each parameter."""
        quantities = self.quantities
        if len(self._signs) < quantities.size:
            new = [block for block, start in quantities.starts.items() if start >= len(self._signs)]
            self._signs = np.concatenate(
                [self._signs, *(np.full(b.size, _sign_of(b)) for b in new)]
            )
            values = (
                evaluated(b, self.parameters) if is_parametric(b) else np.zeros(b.size) for b in new
            )
            self._vector = np.concatenate([self._vector, *values])
        return self._signs, self._vector


def _sign_of(block: Block) -> float:
    if not is_decision(block):
        return 0.0
    symbol = symbol_of(block, 0)
    return (
        1.0 if symbol.is_extended_nonnegative else -1.0 if symbol.is_extended_nonpositive else 0.0
    )


def total(terms: list[sp.Expr]) -> sp.Expr:
    """A sum as it stands. Sympy's own would sort it and ask about signs, at many times the cost."""
    flat = [part for term in terms if term is not sp.S.Zero for part in sp.Add.make_args(term)]
    return sp.Add._from_args(flat)


def times(*factors: sp.Expr) -> sp.Expr:
    """A product as it stands."""
    return sp.Mul._from_args([factor for factor in factors if factor is not sp.S.One])
