"""A program that gains rows and columns. Those that it has keep their places."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.conic.program import ConeRows, Label, Program, Span


class GrowingProgram:
    """Each new row and column names the one of the base that it is `like`, as in its units."""

    def __init__(self, base: Program) -> None:
        self._base, entries = base, base.matrix.tocoo()
        self._entries = [(entries.row, entries.col, entries.data)]
        self._rows = [(base.constant, base.equality, np.arange(len(base.constant)))]
        self._columns = [(base.lower, base.upper, np.arange(len(base.cost)))]
        self._cones = list(base.cones)
        self.height, self.width = base.matrix.shape
        self.nonzeros = base.matrix.nnz

    def add_columns(self, lower: Floats, upper: Floats, like: Integers | int) -> Integers:
        """Add continuous columns without cost, and return their places."""
        self._columns.append((lower, upper, np.broadcast_to(like, len(lower))))
        self.width += len(lower)
        return np.arange(self.width - len(lower), self.width)

    def add_rows(
        self,
        matrix: sparse.sparray,
        constant: Floats,
        like: Integers | int,
        equality: Flags | bool = False,
    ) -> Integers:
        """Add  matrix·v + constant ≥ 0,  or = 0 where marked, and return their places."""
        entries, rows = matrix.tocoo(), np.arange(self.height, self.height + len(constant))
        equality, like = np.broadcast_to(equality, len(rows)), np.broadcast_to(like, len(rows))
        self._rows.append((constant, equality, like))
        self.height += len(rows)
        self.add_entries(rows[entries.row], entries.col, entries.data)
        return rows

    def add_entries(self, rows: Integers | int, columns: Integers, values: Floats | float) -> None:
        parts = [part.ravel() for part in np.broadcast_arrays(rows, columns, values)]
        self._entries.append((parts[0], parts[1], parts[2]))
        self.nonzeros += len(parts[0])

    def add_copies(
        self, rows: Integers, columns: Integers, count: int
    ) -> tuple[Integers, Integers]:
        """Repeat sorted rows of the base, with new copies of some of its columns.

        Returns the new columns and the new rows, as a row for each copy.
        """
        base, block = self._base, self._base.matrix[rows].tocoo()

        def repeated(values: NDArray[Any]) -> NDArray[Any]:
            return np.tile(values, count)

        bounds = repeated(base.lower[columns]), repeated(base.upper[columns])
        images = np.tile(np.arange(len(base.cost)), (count, 1))
        images[:, columns] = self.add_columns(*bounds, repeated(columns)).reshape(count, -1)
        sides = repeated(base.constant[rows]), repeated(rows), repeated(base.equality[rows])
        copies = self.add_rows(sparse.coo_array((1, 1)), *sides).reshape(count, len(rows))
        self.add_entries(copies[:, block.row], images[:, block.col], block.data)
        for cone in base.cones:
            if cone.rows[0, 0] in rows:
                places = copies[:, np.searchsorted(rows, cone.rows[0])]
                self._cones.append(ConeRows(cone.cone, places, cone.label))
        return images[:, columns], copies

    def add_part(
        self, part: Program, rows: Integers, own: Integers, forms: Iterable[NDArray[Any]]
    ) -> tuple[Integers, Integers]:
        """Add sorted rows of another program, and return the new columns and rows.

        Args:
            own: Its columns that become new ones.
            forms: What its other columns stand for, as arrays of one of them, a column here or −1
                for the constant, and a coefficient.
        """
        columns, (theirs, ours, values) = (
            self.add_columns(part.lower[own], part.upper[own], 0),
            forms,
        )
        places = np.r_[own, theirs], np.r_[columns, ours] % (self.width + 1)
        shape = len(part.cost), self.width + 1
        block = part.matrix[rows] @ sparse.csr_array(
            (np.r_[np.ones(len(own)), values], places), shape
        )
        constant = part.constant[rows] + block[:, [-1]].toarray()[:, 0]
        added = self.add_rows(block[:, :-1], constant, 0, part.equality[rows])
        for cone in (c for c in part.cones if len(c.rows) and c.rows[0, 0] in rows):
            self._cones.append(replace(cone, rows=added[np.searchsorted(rows, cone.rows)]))
        return columns, added

    @property
    def likes(self) -> tuple[Integers, Integers]:
        """For each row and each column, the one of the base that it is like."""
        rows, columns = ([part[2] for part in parts] for parts in (self._rows, self._columns))
        return np.concatenate(rows), np.concatenate(columns)

    @property
    def program(self) -> Program:
        base, shape = self._base, (self.height, self.width)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        constant, equality, _ = map(np.concatenate, zip(*self._rows, strict=True))
        lower, upper, _ = map(np.concatenate, zip(*self._columns, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape)
        matrix.eliminate_zeros()
        taller, wider = (new - old for new, old in zip(shape, base.matrix.shape, strict=True))
        return replace(
            base,
            cost=np.pad(base.cost, (0, wider)),
            lower=lower,
            upper=upper,
            integer=np.pad(base.integer, (0, wider)),
            matrix=matrix,
            constant=constant,
            equality=equality,
            cones=tuple(self._cones),
            columns=(*base.columns, Span(Label("column", block="added"), range(wider))),
            rows=(*base.rows, Span(Label("row", block="added"), range(taller))),
        )
