"""Read a loss in which some coordinates are data: any function of them is a coefficient."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.coefficient import Coefficient
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import FIXED, UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.events import indicator, read_event
from wdro_compile.analysis.reader import Reader
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.errors import DataError
from wdro_compile.transport.space import Space


class CoefficientReader(Reader):
    """Reads as `plain` does, but for the coordinates `fixed`.

    A `Piecewise` whose conditions hold only fixed and discrete symbols becomes a sum of its
    branches, each times an indicator.
    """

    def __init__(
        self, plain: Reader, space: Space, samples: Samples, fixed: Collection[int]
    ) -> None:
        super().__init__(plain._symbol, plain.region, plain._rounding, plain.local)
        self.terms, self._arguments = plain.terms, (space, samples, fixed)
        variables = space.support.variables
        self._fixed = {variables[j].symbol for j in fixed}
        self._restricted = {variables[j].symbol for j in space.discrete.coordinates}
        self._data = Reader(lambda symbol: Polynomial.of(Variable(symbol, UNCERTAIN)), Region())

    def over(self, symbol: Any) -> Reader:
        return CoefficientReader(super().over(symbol), *self._arguments)

    def _translate(self, node: Any) -> Polynomial:
        if node.is_Add or node.is_Mul or node.is_Number or not isinstance(node, sp.Expr):
            return super()._translate(node)
        if isinstance(node, sp.Piecewise) and (by_cases := self._by_cases(node)) is not None:
            return by_cases
        if (symbols := node.free_symbols) and symbols <= self._fixed:
            return self._coefficient(self._data.read(node), node)
        if isinstance(node, sp.Piecewise) and (held := symbols & self._fixed):
            # Its branches are compared as polynomials in plain symbols, as for a Huber loss.
            plain = Reader.over(self, self._symbol)
            plain.terms = self.terms
            return plain.raw(node).substituted({Variable(s, UNCERTAIN): self.raw(s) for s in held})
        return super()._translate(node)

    def _coefficient(self, function: Polynomial, source: Any) -> Polynomial:
        space, samples, _ = self._arguments
        ends = samples.scan(partial(_ends, function, space.support.variables))
        for row in (row for *_, undefined in ends for row in undefined):
            raise DataError(
                "the loss is undefined at a sample.",
                where=samples.describe(row),
                because=f"`{source}` has no finite value there",
                remedy="correct or drop the sample, or shift the function's argument",
            )
        atom = Coefficient(min(own[0] for own in ends), max(own[1] for own in ends))
        return atom.of([function.substituted(as_data(function.variables()))], source)

    def _by_cases(self, node: Any) -> Polynomial | None:
        tests = [test for _, test in node.args]
        used = set().union(*(test.free_symbols for test in tests))
        is_data = node.free_symbols <= self._fixed
        if is_data or tests[-1] is not sp.true or not used <= self._restricted:
            return None
        variables = tuple(Variable(symbol, UNCERTAIN) for symbol in sorted(used, key=str))
        parts = []
        for at, (branch, test) in enumerate(node.args):
            case = sp.And(test, *map(sp.Not, tests[:at]))
            weight = indicator(read_event(case, self._data), variables)
            if used <= self._fixed:
                weight = self._coefficient(weight, None)
            else:
                own = {v: self.raw(v.symbol) for v in variables}
                weight = weight.substituted(own)
            parts.append(weight * self.raw(branch))
        return Polynomial.sum(parts)


def as_data(variables: Iterable[Variable]) -> dict[Variable, Polynomial]:
    return {variable: Polynomial.of(Variable(variable.symbol, FIXED)) for variable in variables}


def _ends(
    function: Polynomial, variables: Sequence[Variable], chunk: Chunk
) -> tuple[float, float, list[int]]:
    """The least and the largest value, and the first sample without one."""
    values, counts = Points.rows(variables, chunk.values).value(function), chunk.weights > 0
    undefined = np.flatnonzero(counts & ~np.isfinite(values))[:1] + chunk.start
    low, high = values[counts].min(initial=np.inf), values[counts].max(initial=-np.inf)
    return float(low), float(high), undefined.tolist()
