"""The stages whose samples can be merged: those that a sample enters through epigraph rows only.

There a piece is  d·G·g + (R·d)·γ + c·v,  for the sample's data d (ending in a 1), the columns g
that all samples share, and columns of its own. Of those, only multipliers γ ≥ 0 meet the data.
The coefficient of one is a *room*: how far the sample is from a face of the support or an event.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Variable
from wdro_compile.analysis.pieces import ConcavePiece, Piece
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.space import Space
from wdro_compile.arrays import Flags, Floats
from wdro_compile.conic.linear import CONSTANT, PLAIN
from wdro_compile.conic.template import Template
from wdro_compile.language.norms import Block, Norm
from wdro_compile.reformulate.formulation import Formulation, StageParts
from wdro_compile.reformulate.programs import budget
from wdro_compile.solve.decomposition.steps import Mover

_CANCELLATION = 1e-14  # a room this small beside its parts is that of a sample on the face


@dataclass(frozen=True, eq=False)
class Features:
    """What a stage reads from a sample.

    Attributes:
        sources: Its data.
        columns: Where they are in a sample, if they are all coordinates.
        room_forms: A row per room, with a coefficient per datum and then a constant.
    """

    variables: tuple[Variable, ...]
    sources: tuple[Monomial, ...]
    columns: slice | list[int] | None
    room_forms: Floats

    @property
    def coordinates(self) -> list[int]:
        """`columns` as a list."""
        return list(np.arange(len(self.variables))[self.columns].tolist())

    def data(self, samples: Floats) -> Floats:
        """A row per sample and a column per datum."""
        if self.columns is not None:
            return samples[:, self.columns]
        points = Points.rows(self.variables, samples)
        return np.array([points.monomial(source) for source in self.sources]).T

    def rooms(self, data: Floats) -> Floats:
        """A row per room and a column per sample."""
        rooms = evaluated(self.room_forms, data)
        sizes = evaluated(np.abs(self.room_forms), np.abs(data))
        return np.where(np.abs(rooms) < _CANCELLATION * sizes, 0.0, rooms)


@dataclass(frozen=True, eq=False)
class OwnParts:
    """What a piece adds to the template for each sample, its epigraph row included.

    Attributes:
        rooms: For each multiplier among the columns, which room it pays for.
        is_event: Whether the piece has a domain, and those multipliers are all that it pays for.
    """

    columns: tuple[int, ...]
    constraints: tuple[int, ...]
    rooms: Mapping[int, int]
    is_event: bool

    @property
    def faces(self) -> list[int]:
        """The distinct rooms of the piece."""
        return sorted(set(self.rooms.values()))


@dataclass(frozen=True, eq=False)
class AffineStage:
    """A stage whose pieces are affine in the data once all columns have values.

    Attributes:
        forms: Maps the template's columns, followed by a 1, to the coefficients of all pieces.
        is_optional: Which pieces a cell may leave out: those that cost columns and are never −∞.
        is_straight: Whether the pieces with columns of their own are affine in ξ, and finite.
        price: The column of the transport price, if there is one.
        mover: Finds the samples' best steps, where that is quick and they do not share multipliers.
    """

    parts: StageParts
    features: Features
    forms: sparse.csr_array
    own: tuple[OwnParts, ...]
    is_optional: Flags
    is_straight: bool
    price: int | None
    mover: Mover | None

    @property
    def width(self) -> int:
        """The number of coefficients of a piece."""
        return len(self.features.sources) + 1

    @cached_property
    def unshared(self) -> list[int]:
        """The pieces that have columns of their own."""
        return [piece for piece, own in enumerate(self.own) if own.columns]

    @cached_property
    def shared_forms(self) -> sparse.csr_array:
        """`forms` without the pieces' own columns."""
        forms = self.forms.copy()
        forms.data[np.isin(forms.indices, [c for own in self.own for c in own.columns])] = 0.0
        return forms

    @cached_property
    def transposed_forms(self) -> sparse.csc_array:
        return self.forms.T

    def coefficients(self, point: Floats) -> Floats:
        """A row per piece, at a value for each column of the template and for the constant."""
        return np.asarray(self.forms @ point).reshape(-1, self.width)


def evaluated(forms: Floats, data: Floats) -> Floats:
    """Affine forms at rows of data: a row per form and a column per sample."""
    values = forms[:, :-1] * data.T if data.shape[1] == 1 else forms[:, :-1] @ data.T
    values += forms[:, -1:]
    return values


def affine_stages(formulation: Formulation, reduction: Reduction) -> list[AffineStage]:
    found = zip(reduction.stages, formulation.terms[reduction.term].stages, strict=True)
    read = (
        _read(formulation, reduction, parts, stage.pieces)
        for stage, parts in found
        if not stage.requirements or reduction.space.order < np.inf
    )
    return [stage for stage in read if stage is not None]


def _read(
    formulation: Formulation, reduction: Reduction, parts: StageParts, pieces: Sequence[Piece]
) -> AffineStage | None:
    template = formulation.template
    runs = _runs(template, parts)
    if any(_has_data(template, at) for run in runs for at in run[:-1]):
        return None
    rows = [template.constraints[at].rows[0].terms for at in parts.epigraphs]
    places = reduction.space.support.coordinates
    sources = {
        datum: cast(Monomial, template.data[datum].source)
        for row in rows
        for _, datum in row
        if datum != PLAIN and template.data[datum].scope is not None
    }
    coordinates = {
        d: places.get(cast(Variable, s[0]), -1) for d, s in sources.items() if len(s) == 1
    }
    order = sorted(sources, key=lambda datum: coordinates.get(datum, -1))
    slots, width = {datum: slot for slot, datum in enumerate(order)}, len(order) + 1

    entries = [
        (
            piece * width + slots.get(datum, width - 1),
            len(template.columns) if column == CONSTANT else column,
            -value if datum == PLAIN or datum in slots else -value * budget(reduction),
        )
        for piece, row in enumerate(rows)
        for (column, datum), value in row.items()
        if column != parts.sample_loss
    ]
    places_down, places_across, values = np.array(entries).reshape(-1, 3).T
    forms = sparse.csr_array(
        (values, (places_down.astype(int), places_across.astype(int))),
        (len(rows) * width, len(template.columns) + 1),
    )
    rooms: dict[tuple[float, ...], int] = {}
    has_domain = [isinstance(piece, ConcavePiece) and bool(piece.domain) for piece in pieces]
    own = [
        _own_parts(
            template, parts, run, forms[at * width : (at + 1) * width], rooms, has_domain[at]
        )
        for at, run in enumerate(runs)
    ]
    if None in own:
        return None
    features = Features(
        reduction.space.support.variables,
        tuple(sources[datum] for datum in order),
        _selection([coordinates.get(datum, -1) for datum in order]),
        np.array(list(rooms)).reshape(-1, width),
    )
    owned = tuple(filter(None, own))
    is_optional = np.array([bool(part.columns) for part in owned]) & ~np.array(has_domain)
    moving = [piece for part, piece in zip(owned, pieces, strict=True) if part.columns]
    is_straight = all(
        isinstance(p, ConcavePiece) and not p.domain and p.loss.is_affine(UNCERTAIN) for p in moving
    )
    mover = _mover(reduction.space, features) if is_straight else None
    price = formulation.terms[reduction.term].price
    return AffineStage(parts, features, forms, owned, is_optional, is_straight, price, mover)


def _mover(space: Space, features: Features) -> Mover | None:
    """One exists if the rooms are the whole support, and the cost of a step is an absolute norm."""
    if not (
        features.room_forms.size
        and features.columns
        and space.order == 1
        and space.norm.is_absolute
    ):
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


def _runs(template: Template, parts: StageParts) -> list[list[int]]:
    """For each piece, its constraints per sample. They are written before its epigraph row."""
    runs = []
    for epigraph in parts.epigraphs:
        run = [epigraph]
        for at in range(epigraph - 1, -1, -1):
            scope = template.constraints[at].scope
            if scope == parts.scope and at not in parts.epigraphs:
                run.append(at)
            elif scope is not None:
                break
        runs.append(run[::-1])
    return runs


def _has_data(template: Template, constraint: int) -> bool:
    keys = (key for row in template.constraints[constraint].rows for key in row.terms)
    return any(datum >= 0 and template.data[datum].scope is not None for _, datum in keys)


def _own_parts(
    template: Template,
    parts: StageParts,
    run: list[int],
    forms: sparse.csr_array,
    rooms: dict[tuple[float, ...], int],
    has_domain: bool,
) -> OwnParts | None:
    """None where a column of either sign meets the data, as in a curved piece or support."""
    constraints = [template.constraints[at] for at in run]
    used = {column for part in constraints for row in part.rows for column, _ in row.terms}
    columns = sorted(
        c for c in used - {CONSTANT, parts.sample_loss} if template.columns[c].scope is not None
    )
    paid_for, has_other_costs = {}, False
    for column, form in zip(columns, forms[:, columns].toarray().T if columns else (), strict=True):
        if not form[:-1].any():
            has_other_costs |= bool(form[-1])
            continue
        if template.columns[column].lower == 0:
            paid_for[column] = rooms.setdefault(tuple(form), len(rooms))
        elif template.columns[column].label.name != "support_multiplier" or any(
            not part.cone.is_linear and any(column == c for r in part.rows for c, _ in r.terms)
            for part in constraints
        ):
            return None
        # What remains is the multiplier of an equation of the support, where no sample has room.
    return OwnParts(tuple(columns), tuple(run), paid_for, has_domain and not has_other_costs)


def _selection(coordinates: list[int]) -> slice | list[int] | None:
    """These sorted columns, as a slice where that is possible, since a slice copies nothing."""
    if -1 in coordinates:
        return None
    if coordinates and coordinates[-1] - coordinates[0] == len(coordinates) - 1:
        return slice(coordinates[0], coordinates[-1] + 1)
    return coordinates
