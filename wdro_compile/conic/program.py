"""The finite program, as sparse arrays with named rows and columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.conic.cones import Cone


@dataclass(frozen=True, slots=True)
class Label:
    """The name of a row or column, such as ``term0.epigraph[piece]``.

    Attributes:
        block: Empty for the user's decisions and constraints, else the group of generated parts.
        source: What the user wrote that this stands for. `str` of it is fit for messages.
    """

    name: str
    index: tuple[Hashable, ...] = ()
    block: str = ""
    source: object = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Entries:
    """The members of a run that stand for entries of an array, or for a sample of each.

    Attributes:
        axes: The array's labels along each axis.
        positions: The entry of each member, counted in row-major order.
    """

    axes: tuple[Sequence[Hashable], ...]
    positions: Integers
    samples: Integers | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, chosen: Flags) -> Entries:
        samples = None if self.samples is None else self.samples[chosen]
        return Entries(self.axes, self.positions[chosen], samples)

    def indices(self) -> tuple[list[tuple[Hashable, ...]], list[int]]:
        """The labels of each distinct entry, and which of those each member has."""
        distinct, members = np.unique(self.positions, return_inverse=True)
        places = np.unravel_index(distinct, [len(axis) for axis in self.axes])
        labels = (map(a.__getitem__, at.tolist()) for a, at in zip(self.axes, places, strict=True))
        return list(zip(*labels, strict=True)), members.tolist()


@dataclass(frozen=True, slots=True)
class Span:
    """One row or column, or a run of them with one per entry of `samples`.

    In a run, an array's index comes first, then the sample's number, then the label's own index.
    """

    label: Label
    samples: Sequence[int] | Entries | None = None

    @property
    def size(self) -> int:
        return 1 if self.samples is None else len(self.samples)

    def take(self, chosen: Flags) -> Span:
        """Some members of a run."""
        if isinstance(self.samples, Entries):
            return Span(self.label, self.samples.take(chosen))
        return Span(self.label, np.asarray(self.samples)[chosen].tolist())


@dataclass(frozen=True, eq=False)
class ConeRows:
    """Curved cones of one shape: each row of `rows` lists the program rows in one cone."""

    cone: Cone
    rows: Integers
    label: Label


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `cost @ v + offset` over `lower ≤ v ≤ upper`, with rows `matrix @ v + constant`.

    A row is zero where `equality` is set, part of a curved cone where `cones` lists it, and
    nonnegative otherwise. `columns` and `rows` name them all, in order.
    """

    maximize: bool
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: sparse.csr_array
    constant: Floats
    equality: Flags
    cones: tuple[ConeRows, ...]
    columns: tuple[Span, ...]
    rows: tuple[Span, ...]

    @property
    def sense(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def linear(self) -> Flags:
        """Which rows are equalities or inequalities, outside every curved cone."""
        linear = np.ones(len(self.constant), dtype=bool)
        for block in self.cones:
            linear[block.rows] = False
        return linear

    @property
    def stated(self) -> Flags:
        """Which rows are the user's own constraints, and not generated ones."""
        is_own = np.array([not span.label.block for span in self.rows], bool)
        return np.repeat(is_own, [span.size for span in self.rows])

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    def activity(self, values: Floats) -> Floats:
        """The sum of the sizes of each row's terms, to which its rounding error is relative."""
        return np.asarray(self.magnitudes @ np.abs(values) + np.abs(self.constant))

    @property
    def problem_class(self) -> str:
        return problem_class((block.cone for block in self.cones), bool(self.integer.any()))


def problem_class(cones: Iterable[Cone], has_integers: bool) -> str:
    """The usual name of a kind of program, such as "mixed-integer linear program"."""
    curved = {cone for cone in cones if not cone.is_linear}
    kinds = sorted({cone.kind.value for cone in curved if not cone.is_quadratic})
    shape = " and ".join(kinds) + " cone" if kinds else "second-order cone"
    return f"{'mixed-integer ' if has_integers else ''}{shape if curved else 'linear'} program"


def starts(spans: Sequence[Span]) -> Integers:
    """Where each span begins, followed by their total size."""
    return np.cumsum([0, *(span.size for span in spans)], dtype=np.int64)


def without_void_rows(program: Program) -> Program:
    """The program without the per-sample rows that read 0 ≥ 0."""
    is_run = [span.samples is not None and bool(span.label.block) for span in program.rows]
    per_sample = np.repeat(is_run, np.diff(starts(program.rows)))
    is_empty = (np.diff(program.matrix.indptr) == 0) & (program.constant == 0)
    kept = ~(is_empty & program.linear & per_sample.astype(bool))
    if kept.all():
        return program
    rows = [
        span if own.all() else span.take(own)
        for span, own in zip(program.rows, np.split(kept, starts(program.rows)[1:-1]), strict=True)
        if own.any()
    ]
    places = np.cumsum(kept) - 1
    return replace(
        program,
        matrix=program.matrix[np.flatnonzero(kept)],
        constant=program.constant[kept],
        equality=program.equality[kept],
        cones=tuple(replace(block, rows=places[block.rows]) for block in program.cones),
        rows=tuple(rows),
    )
