"""Write the forms of an array model as products of matrices and the user's arrays."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.algebra.polynomial import DECISION, Factor, Polynomial, Variable, product
from wdro_compile.analysis.arrays.forms import Family, Form, is_parametric, symbol_of
from wdro_compile.analysis.arrays.indexing import Indexing
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.arrays import Floats, Integers
from wdro_compile.explain.abridge import family, listed
from wdro_compile.explain.legend import Legend, table, vector
from wdro_compile.explain.markup import COMMA, Math, formula, literal
from wdro_compile.explain.notation import Notation, subscripted
from wdro_compile.explain.printers import NamedProduct
from wdro_compile.language.array.blocks import Block, Function, Parameter, Symbols
from wdro_compile.language.array.substitution import descendants

_TIMES = formula(r"\,")


class _Factor(NamedTuple):
    """A decision or a parameter in some terms of a form: its array, and its entry in each.

    Where all entries are in one `column` of a matrix, that column is the array.
    """

    block: Block
    positions: Integers
    column: int | None = None

    @staticmethod
    def of(block: Block, positions: Integers) -> "_Factor":
        shape = block.axes.shape if isinstance(block, Symbols) else ()
        if len(shape) == 2 and shape[1] > 1 and np.ptp(positions):
            rows, columns = np.divmod(positions, shape[1])
            if not np.ptp(columns):
                return _Factor(block, rows, int(columns[0]))
        return _Factor(block, positions)

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.block.axes.shape if isinstance(self.block, Symbols) else (self.block.size,)
        return shape if self.column is None else shape[:1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class _Group(NamedTuple):
    """The terms of a form that multiply the same arrays. The decision is the last factor."""

    family: Family
    entries: Integers
    factors: list[_Factor]
    values: Floats

    def is_aligned(self, factor: _Factor) -> bool:
        """Whether entry k of the family reads entry k of the factor's array."""
        block, axes = factor.block, self.family.axes
        is_users = isinstance(block, Symbols) and not isinstance(block, Epigraph)
        fits = factor.shape == axes.shape if is_users else factor.size == axes.size
        return fits and np.array_equal(factor.positions, self.family.positions[self.entries])


class _Scales(NamedTuple):
    """What turns the numbers of a form back into those that were written."""

    of_decisions: float = 1.0
    of_data: float = 1.0


class MatrixNotation:
    """Teaches a notation to print forms, each as a sum with a summand per array in it."""

    def __init__(
        self, indexing: Indexing, stated: Sequence[sp.Basic], notation: Notation, legend: Legend
    ) -> None:
        self._indexing, self._notation, self._legend = indexing, notation, legend
        self._scales = _scales(stated, indexing)
        self._count = 0
        self.summands = cache(self._summands)
        self._as_factor = cache(self._factor)
        for symbol in indexing.forms:
            notation.name(symbol, partial(self._in_parentheses, symbol, 1.0))
        notation.unfold = self._unfolded

    def array(self, block: Block) -> Math:
        if isinstance(block, Function):
            inner = (b for b in descendants(block.argument) if isinstance(b, Parameter))
            names = listed(sorted(set(inner), key=lambda b: b.name), self.array)
            line = formula(r"\text{: a function of }#", names)
            return self._legend.name("p", block, lambda: line)
        assert isinstance(block, Symbols)
        return self._notation.array(block)

    def _unfolded(self, polynomial: Polynomial) -> Polynomial:
        """The same polynomial in the summands of its forms. Products are not multiplied out."""

        def is_form(factor: Factor) -> bool:
            return isinstance(factor, Variable) and factor.symbol in self._indexing.forms

        parts = []
        for monomial, coefficient in polynomial.terms.items():
            write = self.summands if len(monomial) == 1 else self._as_factor
            part = coefficient * product(tuple(f for f in monomial if not is_form(f)))
            for form in filter(is_form, monomial):
                part = part * write(form.symbol)  # type: ignore[attr-defined]
            parts.append(part)
        # Scaling there and back leaves a 1 that is not quite one.
        return Polynomial({m: float(f"{c:.13g}") for m, c in Polynomial.sum(parts).terms.items()})

    def _factor(self, symbol: sp.Symbol) -> Polynomial:
        summands = self.summands(symbol)
        if len(summands.terms) == 1:
            return summands
        sign = 1 if max(summands.terms.values()) > 0 else -1
        scale = sign * abs(self._scales[symbol].of_decisions)
        name = partial(self._in_parentheses, symbol, scale)
        return (1 / scale) * self._variable(sp.Dummy, "sum", name)

    def _in_parentheses(self, symbol: sp.Symbol, scale: float) -> Math:
        return formula("(#)", self._notation.polynomial(scale * self.summands(symbol)))

    def _variable(self, kind: type, stem: str, name: Callable[[], Math]) -> Polynomial:
        self._count += 1
        symbol = kind(f"{stem}_{self._count}", real=True)
        self._notation.name(symbol, cache(name))
        return Polynomial.of(Variable(symbol, DECISION))

    def _summands(self, symbol: sp.Symbol) -> Polynomial:
        groups = _groups(self._indexing.forms[symbol], self._indexing)
        return Polynomial.sum(self._summand(group, self._scales[symbol]) for group in groups)

    def _summand(self, group: _Group, scales: _Scales) -> Polynomial:
        """The numbers of its matrix are the user's, negated if all of them are negative."""
        outside, inside = list[_Factor](), list[_Factor]()
        for factor in group.factors:
            is_plain = not np.ptp(factor.positions) or group.is_aligned(factor)
            (outside if is_plain else inside).append(factor)
        first, is_uniform = float(group.values[0]), not np.ptp(group.values)
        if group.family.size == 1 and inside:
            every = np.arange(len(group.values))
            is_whole = all(np.array_equal(np.sort(f.positions), every) for f in inside)
            is_paired = all(np.array_equal(f.positions, inside[0].positions) for f in inside)
            is_whole &= all(f.size == len(every) for f in inside)
            is_bare = is_uniform and is_whole and is_paired and len(inside) <= 2
        else:
            is_bare = is_uniform and not inside and len(group.values) == group.family.size
        if is_bare and not group.factors:
            return Polynomial.of(first)
        is_given = all(is_parametric(factor.block) for factor in group.factors)
        scale = scales.of_data if is_given else scales.of_decisions
        sign = -1.0 if (scale * group.values < 0).all() else 1.0
        own = group._replace(values=sign * scale * group.values)

        def name() -> Math:
            written = [self._entry(factor) for factor in outside]
            if inside:
                return _TIMES.join([*written, self._product(own, inside, is_bare)])
            return _TIMES.join(written if is_bare else [self._weights(own), *written])

        count = len(outside) + (1 + (group.family.size == 1) if inside else not is_bare)
        # The stem sorts the summands by their decisions, and puts data last.
        stem = "~" if is_given else family(symbol_of(group.factors[-1].block, 0))
        summand = self._variable(NamedProduct if count > 1 else sp.Dummy, stem, name)
        if is_given:
            self._notation.given.update(summand.variables())
        return (first if is_bare else sign / scale) * summand

    def _entry(self, factor: _Factor) -> Math:
        block, position = factor.block, int(factor.positions[0])
        if np.ptp(factor.positions):
            return self._rows(factor, self._notation.letter("k"))
        if isinstance(block, Function):
            name = self.array(block)
            return subscripted(name, *[position] * (block.size > 1))
        return self._notation.symbol(symbol_of(block, position))

    def _rows(self, factor: _Factor, index: Math | None = None) -> Math:
        """The factor's array, or its entry with an index."""
        name, subscripts = self.array(factor.block), [index] if index else []
        if factor.column is not None:
            assert isinstance(factor.block, Symbols)
            label = factor.block.axes.index(factor.column)[1]
            subscripts = [index or Math(":", ":"), literal(str(label))]
        return subscripted(name, *subscripts)

    def _at(self, name: Math) -> Math:
        return subscripted(name, self._notation.letter("k"))

    def _weights(self, group: _Group) -> Math:
        values = np.bincount(group.entries, group.values, group.family.size).astype(float)
        letter = "c" if group.factors else "b"
        return self._at(self._legend.name(letter, _key(values), partial(vector, values)))

    def _product(self, group: _Group, inside: list[_Factor], is_bare: bool) -> Math:
        """A matrix, or for a single entry a row, times the last factor. The others are in it."""
        *others, last = inside
        if is_bare:
            left = self._rows(others[0]) if others else Math("1", r"\mathbf{1}")
            return _transposed(left, self._rows(last))
        shape = (group.family.size, last.size)[group.family.size == 1 :]
        places = (factor.positions.tobytes() for factor in inside)
        arrays = ((factor.block, factor.column) for factor in others)
        key = shape, group.entries.tobytes(), _key(group.values), *places, *arrays

        def describe() -> Math:
            if len(shape) == 1 and not others:
                return vector(np.bincount(last.positions, group.values, shape[0]).astype(float))
            if not others:
                return table(shape, group.values)
            count = len(np.unique(group.entries * shape[-1] + last.positions))
            names = COMMA.join(map(self._rows, others))
            return formula(r"#,\ \text{which depend on }#", table(shape, count), names)

        matrix = self._legend.name("cA"[len(shape) - 1], key, describe)
        if others:
            matrix = formula("#(#)", matrix, COMMA.join(map(self._rows, others)))
        if len(shape) == 1:
            return _transposed(matrix, self._rows(last))
        return self._at(formula(r"(#\,#)", matrix, self._rows(last)))


def _transposed(left: Math, right: Math) -> Math:
    return Math(f"{left.text}ᵀ {right.text}", rf"{{{left.latex}}}^{{\mathrm{{T}}}}\,{right.latex}")


def _key(values: Floats) -> bytes:
    """The same for numbers that differ by the rounding of their scaling."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(mantissas.round(12), exponents).tobytes()


def _groups(form: Form, indexing: Indexing) -> Iterator[_Group]:
    terms = form.terms
    numbers = np.column_stack([terms.parameters, terms.decisions])
    blocks, places, positions = (
        indexing.quantities.located(numbers) if numbers.any() else ([], numbers - 1, numbers)
    )
    order = np.lexsort(places.T)
    cuts = np.flatnonzero(np.diff(places[order], axis=0).any(axis=1)) + 1
    for chosen in np.split(order, cuts):
        factors = [
            _Factor.of(blocks[at], positions[chosen, column])
            for column, at in enumerate(places[chosen[0]].tolist())
            if at >= 0
        ]
        yield _Group(form.family, terms.entries[chosen], factors, terms.values[chosen])


def _scales(stated: Sequence[sp.Basic], indexing: Indexing) -> dict[sp.Symbol, _Scales]:
    """The number that was taken out of each form, where it is first used.

    A constraint holds its slack, b − A x, and is to show A and b.
    """
    scales: dict[sp.Symbol, _Scales] = {}
    waiting = [(part, -1.0 if part.is_Relational else 1.0) for part in reversed(stated)]
    while waiting:
        node, sign = waiting.pop()
        if isinstance(node, sp.Dummy):
            scales.setdefault(node, _Scales(sign))
        elif isinstance(node, sp.Mul) and node.args[0].is_Number and node.args[0]:
            lead = float(node.args[0])
            scales.setdefault(node.args[1], _Scales(sign * lead, lead))
        is_outermost = node.is_Relational or node.is_Add or node.is_Mul
        waiting += [(argument, sign if is_outermost else 1.0) for argument in reversed(node.args)]
    return {symbol: scales.get(symbol, _Scales()) for symbol in indexing.forms}
