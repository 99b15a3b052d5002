"""Check every entry of the stated arrays. The other checks see one entry of each family only."""

import math

import numpy as np

from wdro_compile.analysis.arrays.forms import evaluated, is_parametric
from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats
from wdro_compile.audit.compiled import largest_finite
from wdro_compile.audit.decisions import SOLVER_TOLERANCE
from wdro_compile.audit.mismatch import mismatch
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.solve.outcome import Outcome


def check_arrays(model: Model, outcome: Outcome, noise: float) -> None:
    """Check the entries of relations and of the objective that hold no function of decisions."""
    statement = model.declaration.statement
    if model.indexing is None or statement is None or outcome.objective is None:
        return
    own = (outcome.arrays[block] for block in model.indexing.arrays if block in outcome.arrays)
    noise = max([noise, *(SOLVER_TOLERANCE * largest_finite(values) for values in own)])
    for relation in statement.constraints:
        if isinstance(relation, Relation):
            slacks, tolerances = _entries(relation.slack, model, outcome, noise)
            shortfalls = np.abs(slacks) if relation.is_equality else -slacks
            for at in np.flatnonzero(shortfalls > tolerances)[:1].tolist():
                entry = Relation(relation.slack.ravel()[at], relation.is_equality)
                because = f"it fails by {shortfalls[at]:.9g} there"
                raise mismatch("the decisions break a constraint", next(iter(entry)), because)
    if isinstance(objective := statement.objective, Array):
        (value,), (tolerance,) = _entries(objective, model, outcome, noise)
        if abs(value - outcome.objective) > tolerance:
            because = f"it is {value:.9g} there, and the solver's value is {outcome.objective:.9g}"
            raise mismatch("the decisions do not give the objective's value", objective, because)


def _entries(array: Array, model: Model, outcome: Outcome, noise: float) -> tuple[Floats, Floats]:
    """Their values, or NaN, and how far a solver's tolerances may have moved them."""
    coefficients = array.coefficients
    values, sizes = [np.ones(1)], [np.ones(1)]
    for block in coefficients.blocks:
        if is_given := is_parametric(block):
            values.append(evaluated(block, model.declaration.parameters))
        else:
            values.append(outcome.arrays.get(block, np.full(block.size, math.nan)))
        sizes.append(np.abs(values[-1]) + (0.0 if is_given else noise / SOLVER_TOLERANCE))
    products, bounds = (
        np.concatenate(parts)[coefficients.monomials].prod(axis=1) for parts in (values, sizes)
    )
    matrix = coefficients.matrix
    return matrix @ products, SOLVER_TOLERANCE * (abs(matrix) @ bounds) + noise
