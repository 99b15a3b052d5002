"""Check every entry of the stated arrays. The other checks see one entry of each family only."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from wdro_compile.analysis.arrays.forms import evaluated, is_parametric
from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats
from wdro_compile.audit.compiled import largest_finite
from wdro_compile.audit.decisions import LEAST_NOISE, SOLVER_TOLERANCE, Decisions
from wdro_compile.audit.mismatch import mismatch
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.solve.outcome import Outcome

_layouts: WeakKeyDictionary[Coefficients, "_Layout"] = WeakKeyDictionary()


def check_arrays(model: Model, outcome: Outcome, decisions: Decisions) -> None:
    """Check the entries of relations and of the objective that hold no function of decisions."""
    statement = model.declaration.statement
    if model.indexing is None or statement is None or outcome.objective is None:
        return
    for relation in statement.constraints:
        if isinstance(relation, Relation) and (found := _entries(relation.slack, model, outcome)):
            shortfalls = np.abs(found.values) if relation.is_equality else -found.values
            for at in found.beyond_tolerance(shortfalls, decisions)[:1]:
                entry = Relation(relation.slack.ravel()[at], relation.is_equality)
                because = f"it fails by {shortfalls[at]:.9g} there"
                raise mismatch("the decisions break a constraint", next(iter(entry)), because)
    objective, reported = statement.objective, outcome.objective
    found = _entries(objective, model, outcome) if isinstance(objective, Array) else None
    if found and found.beyond_tolerance(np.abs(found.values - reported), decisions):
        because = f"it is {found.values[0]:.9g} there, and the solver's value is {reported:.9g}"
        raise mismatch("the decisions do not give the objective's value", objective, because)


class _Layout:
    """What no data changes about an array.

    Attributes:
        is_given: For each block, whether parameters alone decide it.
        needed: Of an array with one entry, the other blocks that it holds.
    """

    def __init__(self, coefficients: Coefficients) -> None:
        self.is_given = [is_parametric(block) for block in coefficients.blocks]
        used = coefficients.used_blocks if coefficients.size == 1 else []
        self.needed = {block for block in used if not is_parametric(block)}
        self.factors = list(np.ascontiguousarray(coefficients.monomials.T))


class _Entries:
    """The values of an array's entries at an answer, or NaN."""

    def __init__(self, array: Array, layout: _Layout, model: Model, outcome: Outcome) -> None:
        self._matrix, self._layout, self._outcome = array.coefficients.matrix, layout, outcome
        self._model, self._blocks = model, []
        for block, is_given in zip(array.coefficients.blocks, layout.is_given, strict=True):
            own = outcome.arrays.get(block)
            if is_given:
                own = evaluated(block, model.declaration.parameters)
            self._blocks.append(np.full(block.size, math.nan) if own is None else own)
        self.values: Floats = self._matrix @ self._monomials(self._blocks)

    def beyond_tolerance(self, errors: Floats, decisions: Decisions) -> list[int]:
        """The entries with more error than a solver's tolerances may have left in them."""
        if not np.count_nonzero(errors > LEAST_NOISE):
            return []
        assert self._model.indexing is not None
        solved = self._outcome.arrays
        own = (solved[block] for block in self._model.indexing.arrays if block in solved)
        noise = max([decisions.noise, *(SOLVER_TOLERANCE * largest_finite(v) for v in own)])
        sizes = [
            np.abs(values) + (0.0 if is_given else noise / SOLVER_TOLERANCE)
            for values, is_given in zip(self._blocks, self._layout.is_given, strict=True)
        ]
        tolerances = SOLVER_TOLERANCE * (abs(self._matrix) @ self._monomials(sizes)) + noise
        return [*map(int, np.flatnonzero(errors > tolerances))]

    def _monomials(self, blocks: list[Floats]) -> Floats:
        quantities = np.concatenate([(1.0,), *blocks])
        products, *others = (quantities[factors] for factors in self._layout.factors)
        return np.asarray(math.prod(others, start=products))


def _entries(array: Array, model: Model, outcome: Outcome) -> _Entries | None:
    """None where no entry has a value, as with an objective that holds a term."""
    layout = _layouts.get(array.coefficients)
    if layout is None:
        layout = _layouts[array.coefficients] = _Layout(array.coefficients)
    has_values = layout.needed <= outcome.arrays.keys()
    return _Entries(array, layout, model, outcome) if has_values else None
