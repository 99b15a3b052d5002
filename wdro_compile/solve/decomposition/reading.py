"""Find the affine stages in a template."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import sparse

from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Variable
from wdro_compile.analysis.pieces import ConcavePiece, Piece, Stage
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.space import Space
from wdro_compile.conic.linear import CONSTANT, PLAIN
from wdro_compile.conic.template import Constraint, Template
from wdro_compile.language.norms import Block, Norm
from wdro_compile.reformulate.formulation import Formulation, StageParts
from wdro_compile.reformulate.programs import budget
from wdro_compile.solve.decomposition.affine import AffineStage, Features, OwnParts
from wdro_compile.solve.decomposition.steps import Mover

Rooms = dict[tuple[float, ...], int]  # the number of each distinct form


def affine_stages(formulation: Formulation, reduction: Reduction) -> list[AffineStage]:
    found = zip(reduction.stages, formulation.terms[reduction.term].stages, strict=True)
    read = (_read(formulation, reduction, stage, parts) for stage, parts in found)
    return [stage for stage in read if stage is not None]


def _read(
    formulation: Formulation, reduction: Reduction, stage: Stage, parts: StageParts
) -> AffineStage | None:
    template, space = formulation.template, reduction.space
    runs = _runs(template, parts)
    has_own_requirements = stage.requirements and space.order == math.inf
    if has_own_requirements or any(_data_in(template, at) for run in runs for at in run[:-1]):
        return None

    sources = {
        d: cast(Monomial, template.data[d].source)
        for at in parts.epigraphs
        for d in _data_in(template, at)
    }
    coordinates = {datum: _coordinate(source, space) for datum, source in sources.items()}
    data = sorted(sources, key=coordinates.__getitem__)
    forms, width = _forms(template, parts, data, budget(reduction)), len(data) + 1
    rooms: Rooms = {}
    own = []
    for at, (run, piece) in enumerate(zip(runs, stage.pieces, strict=True)):
        found = _own_parts(template, parts, run, forms[at * width : (at + 1) * width], rooms, piece)
        if found is None:
            return None
        own.append(found)

    features = Features(
        space.support.variables,
        tuple(sources[datum] for datum in data),
        _selection([coordinates[datum] for datum in data]),
        np.array(list(rooms)).reshape(-1, width),
    )
    pairs = list(zip(own, stage.pieces, strict=True))
    is_optional = np.array([bool(part.columns) and not _has_domain(piece) for part, piece in pairs])
    is_straight = all(_is_straight(piece) for part, piece in pairs if part.columns)
    mover = _mover(space, features) if is_straight and rooms else None
    price = formulation.terms[reduction.term].price
    return AffineStage(parts, features, forms, tuple(own), is_optional, is_straight, price, mover)


def _runs(template: Template, parts: StageParts) -> list[list[int]]:
    """For each piece, its constraints per sample. They are written before its epigraph row."""
    runs, epigraphs = [], set(parts.epigraphs)
    for epigraph in parts.epigraphs:
        run = [epigraph]
        for at in range(epigraph - 1, -1, -1):
            scope = template.constraints[at].scope
            if scope == parts.scope and at not in epigraphs:
                run.append(at)
            elif scope is not None:
                break
        runs.append(run[::-1])
    return runs


def _data_in(template: Template, constraint: int) -> list[int]:
    """The data per sample that a constraint holds."""
    keys = (key for row in template.constraints[constraint].rows for key in row.terms)
    return [datum for _, datum in keys if datum >= 0 and template.data[datum].scope is not None]


def _columns_in(constraints: Sequence[Constraint]) -> set[int]:
    return {c for part in constraints for row in part.rows for c, _ in row.terms} - {CONSTANT}


def _coordinate(source: Monomial, space: Space) -> int:
    """Which coordinate of a sample a datum is, or −1 if it has to be computed."""
    return space.support.coordinates.get(cast(Variable, source[0]), -1) if len(source) == 1 else -1


def _selection(coordinates: list[int]) -> slice | list[int] | None:
    """These sorted columns, as a slice where that is possible, since a slice copies nothing."""
    if -1 in coordinates:
        return None
    if coordinates and coordinates[-1] - coordinates[0] == len(coordinates) - 1:
        return slice(coordinates[0], coordinates[-1] + 1)
    return coordinates


def _forms(
    template: Template, parts: StageParts, data: list[int], radius: float
) -> sparse.csr_array:
    """See `AffineStage.forms`. The only parameter that a piece can hold is the radius."""
    slots, width = {datum: slot for slot, datum in enumerate(data)}, len(data) + 1
    entries = [
        (
            piece * width + slots.get(datum, width - 1),
            len(template.columns) if column == CONSTANT else column,
            -value if datum == PLAIN or datum in slots else -value * radius,
        )
        for piece, epigraph in enumerate(parts.epigraphs)
        for (column, datum), value in template.constraints[epigraph].rows[0].terms.items()
        if column != parts.sample_loss
    ]
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    shape = len(parts.epigraphs) * width, len(template.columns) + 1
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)


def _own_parts(
    template: Template,
    parts: StageParts,
    run: list[int],
    forms: sparse.csr_array,
    rooms: Rooms,
    piece: Piece,
) -> OwnParts | None:
    """None where a column of either sign meets the data, as in a curved piece or support."""
    constraints = [template.constraints[at] for at in run]
    used = _columns_in(constraints) - {parts.sample_loss}
    columns = sorted(column for column in used if template.columns[column].scope is not None)
    in_cones = _columns_in([part for part in constraints if not part.cone.is_linear])
    paid_for, is_event = {}, _has_domain(piece)
    for column, form in zip(columns, forms[:, columns].toarray().T if columns else (), strict=True):
        described = template.columns[column]
        # No sample has room in an equation of the support, so the mean serves its multiplier.
        is_equation = described.label.name == "support_multiplier" and column not in in_cones
        if not form[:-1].any():
            is_event &= not form[-1]
        elif described.lower == 0:
            paid_for[column] = rooms.setdefault(tuple(form), len(rooms))
        elif not is_equation:
            return None
    return OwnParts(tuple(columns), tuple(run), paid_for, is_event)


def _has_domain(piece: Piece) -> bool:
    return isinstance(piece, ConcavePiece) and bool(piece.domain)


def _is_straight(piece: Piece) -> bool:
    return isinstance(piece, ConcavePiece) and not piece.domain and piece.loss.is_affine(UNCERTAIN)


def _mover(space: Space, features: Features) -> Mover | None:
    """One exists if the rooms are the whole support, and the cost of a step is an absolute norm."""
    if features.columns is None or space.order != 1 or not space.norm.is_absolute:
        return None
    coordinates = features.coordinates
    if any(c.is_equality or not c.slack.is_affine() for c in space.support.around(coordinates)[1]):
        return None
    places = {j: place for place, j in enumerate(coordinates)}
    blocks = (
        Block(tuple(places[j] for j in block.coordinates if j in places), block.p)
        for block in space.norm.blocks
    )
    norm = Norm(tuple(b for b in blocks if b.coordinates), space.norm.scale[coordinates])
    mover = Mover(-features.room_forms[:, :-1], norm)
    return mover if mover.is_quick else None
