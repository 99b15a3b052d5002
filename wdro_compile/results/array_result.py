"""An array of terms at fixed decisions."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.analysis.model import Declaration, analyse
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.blocks import Symbols
from wdro_compile.language.array.substitution import descendants
from wdro_compile.results import report
from wdro_compile.results.array_values import values_of
from wdro_compile.results.point import Point
from wdro_compile.results.result import Result
from wdro_compile.solve.outcome import Outcome


class ArrayResult(Result):
    """Its `value` has the array's shape and labels. Every entry is exact, or there is an error."""

    def __init__(self, terms: Array, fixed: Mapping[sp.Symbol, float]) -> None:
        self._terms = terms
        self._model = analyse(Declaration(sp.S.Zero, fixed=fixed))
        self._outcome = Outcome("optimal", "direct", objective=0.0)
        self._values = values_of(terms, self._point)

    @property
    def value(self) -> Any:
        return self._terms.labelled(self._values)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.value, self.value

    @property
    def gap(self) -> float:
        return 0.0

    def worst_case(self, term: Any = None) -> Any:
        return super().worst_case(self._terms if term is None else term)

    def value_at_risk(self, term: Any = None) -> Any:
        return super().value_at_risk(self._terms if term is None else term)

    def out_of_sample(self, samples: Any, weights: Any = None, term: Any = None) -> Any:
        return super().out_of_sample(samples, weights, self._terms if term is None else term)

    def __repr__(self) -> str:
        shown = np.array2string(self._values, precision=6, threshold=6, max_line_width=200)
        facts = [("status", self.status), ("value", f"{shown} (exact)")]
        return report.table([*facts, ("axes", str(self._terms.axes))], {})

    @cached_property
    def _point(self) -> Point:
        """Entries that no term depends on need not have been given."""
        fixed, blocks = self._model.declaration.fixed, descendants(self._terms.coefficients)
        arrays = {
            block: np.array([fixed.get(block.entry(at), 0.0) for at in range(block.size)])
            for block in blocks
            if type(block) is Symbols
        }
        return Point(self._model, {}, arrays)  # type: ignore[arg-type]
