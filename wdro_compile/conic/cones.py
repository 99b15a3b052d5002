"""The six cones that every constraint is written in."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

import numpy as np

from wdro_compile.arrays import Floats, Integers

Entry = TypeVar("Entry")


class Kind(Enum):
    """What a cone asks of its entries."""

    ZERO = "zero"  # r = 0
    NONNEGATIVE = "nonnegative"  # r ≥ 0
    SECOND_ORDER = "second-order"  # (t, z...) with ‖z‖₂ ≤ t
    POWER = "power"  # (x, y, z...) with ‖z‖₂ ≤ x^a·y^(1−a); z is one entry unless a = ½
    EXPONENTIAL = "exponential"  # (x, y, z) with y·exp(x/y) ≤ z and y ≥ 0
    SEMIDEFINITE = "semidefinite"  # a symmetric matrix: its diagonal, then the rows above that


@dataclass(frozen=True)
class Cone:
    """A kind of cone, with the exponent a of a power cone, or the order of a matrix."""

    kind: Kind
    exponent: float = 0.0
    order: int = 0

    @property
    def is_linear(self) -> bool:
        return self.kind in (Kind.ZERO, Kind.NONNEGATIVE)

    @property
    def is_quadratic(self) -> bool:
        """Whether this is a second-order cone, plain or rotated."""
        return self.kind is Kind.SECOND_ORDER or self == ROTATED

    @property
    def signed_entries(self) -> list[int]:
        """The entries that are nonnegative throughout this curved cone."""
        entries = {Kind.SECOND_ORDER: [0], Kind.POWER: [0, 1], Kind.EXPONENTIAL: [1, 2]}
        entries[Kind.SEMIDEFINITE] = [*range(self.order)]
        if self.kind not in entries:
            raise unknown(self)
        return entries[self.kind]

    @property
    def places(self) -> tuple[Integers, Integers]:
        """The row and the column of each entry of a semidefinite cone."""
        diagonal, (rows, columns) = np.arange(self.order), np.triu_indices(self.order, 1)
        return np.append(diagonal, rows), np.append(diagonal, columns)

    def matrices(self, points: Floats) -> Floats:
        """The symmetric matrix that each row of `points` stands for."""
        (rows, columns), found = self.places, np.zeros((len(points), self.order, self.order))
        found[:, rows, columns] = found[:, columns, rows] = points
        return found

    def dual_map(self, size: int) -> list[tuple[int, int, float]]:
        """The (row, column, entry) of M such that y is in the dual cone iff M·y is in this one."""
        if self.kind is Kind.EXPONENTIAL:
            return [(0, 0, 1.0), (0, 1, -1.0), (1, 0, -1.0), (2, 2, 1.0)]
        diagonal = [1.0] * size
        if self.kind is Kind.POWER:
            diagonal[:2] = 1 / self.exponent, 1 / (1 - self.exponent)
        elif self.kind is Kind.SEMIDEFINITE:  # an entry off the diagonal counts twice
            diagonal[self.order :] = [0.5] * (size - self.order)
        elif self.kind not in (Kind.NONNEGATIVE, Kind.SECOND_ORDER):
            raise unknown(self)
        return [(position, position, entry) for position, entry in enumerate(diagonal)]

    def repair_cost(self, points: Floats, prices: Floats) -> Floats:
        """For each row of `points`, the cheapest way into this curved cone by moving one part."""
        prices, tiny = np.abs(prices), np.finfo(float).tiny
        heads = self.signed_entries
        if self.kind is Kind.SEMIDEFINITE:  # raise the whole diagonal
            least = np.linalg.eigvalsh(self.matrices(points))[:, 0]
            return np.asarray(np.maximum(-least, 0.0) * prices[:, heads].sum(axis=1))
        negative = (np.maximum(-points[:, heads], 0.0) * prices[:, heads]).sum(axis=1)
        first, second = np.maximum(points[:, [heads[0], heads[-1]]], tiny).T
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind is Kind.EXPONENTIAL:
                x = points[:, 0]
                lowering = (x - first * (np.log(second) - np.log(first))) * prices[:, 0]
                moves = [lowering, (first * np.exp(x / first) - second) * prices[:, 2]]
            elif self.kind in (Kind.SECOND_ORDER, Kind.POWER):
                tail, a = np.linalg.norm(points[:, len(heads) :], axis=1), self.exponent or 1.0
                shrinking = tail - first**a * second ** (1 - a)
                raising = (tail / second ** (1 - a)) ** (1 / a) - first
                tail_price = np.linalg.norm(prices[:, len(heads) :], axis=1)
                tail_price = np.maximum(tail_price, prices[:, 0] * (a == 1))
                moves = [shrinking * tail_price, raising * prices[:, 0]]
            else:
                raise unknown(self)
        return np.asarray(negative + np.maximum(np.fmin.reduce(moves), 0.0))

    def contains(self, points: Floats, slack: Floats) -> bool:
        """Whether each row of `points` is in this curved cone once its entries move by `slack`."""
        raised = points + slack
        if self.kind is Kind.EXPONENTIAL:
            x, z = points[:, 0] - slack[:, 0], raised[:, 2]
            least_y = np.maximum(points[:, 1] - slack[:, 1], np.finfo(float).tiny)
            if (raised[:, 1] <= 0).any() or (z <= 0).any():
                return False
            y = np.clip(z / np.e, least_y, raised[:, 1])  # y·log(z/y) peaks at z/e
            return bool((x <= y * (np.log(z) - np.log(y))).all())
        if self.kind is Kind.SEMIDEFINITE:
            return self._is_semidefinite(points, slack)
        if self.kind not in (Kind.SECOND_ORDER, Kind.POWER):
            raise unknown(self)
        heads = len(self.signed_entries)
        if (raised[:, :heads] < 0).any():
            return False
        bound = raised[:, 0]
        if self.kind is Kind.POWER:
            bound = bound**self.exponent * raised[:, 1] ** (1 - self.exponent)
        tail = np.maximum(np.abs(points[:, heads:]) - slack[:, heads:], 0)
        return bool((np.linalg.norm(tail, axis=1) <= bound).all())

    def _is_semidefinite(self, points: Floats, slack: Floats) -> bool:
        """Judged with a unit diagonal, where each row's slack is added to its diagonal entry."""
        diagonal = (points + slack)[:, : self.order]
        if (diagonal < 0).any() or not np.isfinite(points).all():
            return False
        (rows, columns), sizes = self.places, np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        units = sizes[:, rows] * sizes[:, columns]
        room = self.matrices(slack / units).sum(axis=2)
        raised = self.matrices(points / units) + room[:, :, None] * np.eye(self.order)
        return bool((np.linalg.eigvalsh(raised) >= 0).all())


ZERO = Cone(Kind.ZERO)
NONNEGATIVE = Cone(Kind.NONNEGATIVE)
SECOND_ORDER = Cone(Kind.SECOND_ORDER)
ROTATED = Cone(Kind.POWER, 0.5)
EXPONENTIAL = Cone(Kind.EXPONENTIAL)


def unknown(cone: Cone) -> NotImplementedError:
    """The error that ends each choice by kind, so that a new kind is never taken for another."""
    return NotImplementedError(f"this step has no rule for the cone {cone}.")


def power_cone(exponent: float) -> Cone:
    """The cone |z| ≤ x^exponent · y^(1 − exponent)."""
    return Cone(Kind.POWER, exponent)


def semidefinite(order: int, entry: Callable[[int, int], Entry]) -> tuple[Cone, list[Entry]]:
    """The cone and the rows for a symmetric matrix with these entries on and above its diagonal."""
    cone = Cone(Kind.SEMIDEFINITE, order=order)
    rows, columns = cone.places
    return ROTATED if order == 2 else cone, [*map(entry, rows.tolist(), columns.tolist())]
