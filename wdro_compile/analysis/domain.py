"""Check that a loss has a value at every sample that has weight."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.atoms.recourse import unbounded_second_stage
from wdro_compile.atoms.second_stage import CostRecourse, RightHandRecourse
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.errors import DataError
from wdro_compile.pieces.piece import Summand

Fault = tuple[int, Application]  # the first sample that is wrong, and what fails there


def check_domain(
    loss: Polynomial, summands: Sequence[Summand], variables: Sequence[Variable], samples: Samples
) -> None:
    applications = (factor for factor in loss.descendants() if isinstance(factor, Application))
    if second_stages := [a for a in applications if isinstance(a.atom, CostRecourse)]:
        faults = samples.scan(partial(_unbounded, second_stages, variables))
        for row, culprit in filter(None, faults):
            if isinstance(culprit.atom, CostRecourse) and culprit.atom.stage.is_dual:
                raise _infeasible(culprit, samples.describe(row))
            because = f"at {samples.describe(row)} its cost falls without end"
            raise unbounded_second_stage(culprit, because)

    # One piece that is defined is enough, so a summand with an affine one needs no look at data.
    curved = ([_functions_of_xi(piece.loss) for piece in summand.pieces] for summand in summands)
    if suspects := [pieces for pieces in curved if all(pieces)]:
        for row, culprit in filter(None, samples.scan(partial(_undefined, suspects, variables))):
            if isinstance(culprit.atom, RightHandRecourse | CostRecourse):
                raise _infeasible(culprit, samples.describe(row))
            raise DataError(
                "the loss is undefined at a sample.",
                where=samples.describe(row),
                because=f"`{culprit}` has no finite value there",
                remedy="correct or drop the sample, or shift the function's argument",
            )


def _infeasible(second_stage: Application, sample: str) -> DataError:
    return DataError(
        "the second stage is infeasible at a sample.",
        where=sample,
        because=f"no decisions satisfy the constraints of `{second_stage}`",
        remedy="allow a shortage at a high price, or fix other first-stage decisions",
    )


def _functions_of_xi(loss: Polynomial) -> list[Application]:
    return [f for f in loss.factors() if isinstance(f, Application) and f.roles == UNCERTAIN]


def _undefined(
    summands: Sequence[Sequence[Sequence[Application]]], variables: Sequence[Variable], chunk: Chunk
) -> Fault | None:
    points = Points.rows(variables, chunk.values)
    for pieces in summands:
        is_undefined = chunk.weights > 0
        for functions in pieces:
            is_undefined &= ~np.all([np.isfinite(points.factor(f)) for f in functions], axis=0)
        if is_undefined.any():
            row = int(is_undefined.argmax())
            culprit = next(f for f in pieces[0] if not np.isfinite(points.factor(f)[row]))
            return chunk.start + row, culprit
    return None


def _unbounded(
    second_stages: Sequence[Application], variables: Sequence[Variable], chunk: Chunk
) -> Fault | None:
    points = Points.rows(variables, chunk.values)
    for application in second_stages:
        assert isinstance(application.atom, CostRecourse)
        family = application.atom.stage.family
        height, width = family.matrix.shape
        costs = np.transpose([points.value(cost) for cost in application.arguments[:width]])
        falls = np.isinf(family.solve(costs, np.zeros((1, height)))[0]) & (chunk.weights > 0)
        if falls.any():
            return chunk.start + int(falls.argmax()), application
    return None
