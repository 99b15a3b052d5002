"""The stages whose samples can be merged: those that a sample enters through epigraph rows only.

There a piece is  d·G·g + (R·d)·γ + c·v,  for the sample's data d (ending in a 1), the columns g
that all samples share, and columns of its own. Of those, only multipliers γ ≥ 0 meet the data.
The coefficient of one is a *room*: how far the sample is from a face of the support or an event.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial, Variable
from wdro_compile.arrays import Flags, Floats
from wdro_compile.reformulate.formulation import StageParts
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
