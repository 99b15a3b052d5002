"""A linear relaxation of a conic program, made of planes that touch its cones.

Each plane is built from the place where it touches, so it is valid however rough that place is.

- The exponential cone, where x / y = r:  eʳ·x + eʳ·(1 − r)·y ≤ z.
- The power cone, where x / y = ρ and z points along d:  d·z ≤ a·ρᵃ⁻¹·x + (1 − a)·ρᵃ·y.
  A second-order cone is the case a = ½ with x = y.
- The semidefinite cone, where d is in the kernel of M:  0 ≤ d·M·d.

A cone ‖z‖² ≤ x·y with several z is disaggregated into zₖ² ≤ πₖ·y and Σ πₖ ≤ x, as it would need
exponentially many planes otherwise (Vielma, Dunning, Huchette and Lubin).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.conic.cones import Cone, Kind, unknown
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.program import ConeRows, Program

_FAINT = 1e-7  # of a cone's size; a smaller multiplier or violation is a solver's noise
_FLAT = 1e-5  # an entry of d enters its plane squared, so a smaller one adds nothing
_CANCELLED = 1e-13
_STRIDE = 3.0  # the most by which r exceeds log(z / y), as a far point would overflow


class Tangents:
    """The planes so far. Each combines rows of the program and columns π, which follow them."""

    def __init__(self, program: Program) -> None:
        self._program, self._count = program, len(program.constant)
        self._shares: list[Integers | None] = []
        for block in program.cones:
            tail = block.rows[:, len(block.cone.signed_entries) :]
            is_split = block.cone.is_quadratic and tail.shape[1] > 1
            places = self._count + np.arange(tail.size).reshape(tail.shape)
            self._shares.append(places if is_split else None)
            self._count += tail.size * is_split
        signed = program.linear
        for block in program.cones:
            signed[block.rows[:, block.cone.signed_entries]] = True
        kept = np.flatnonzero(signed)
        shape = len(signed), self._count
        self._planes = [sparse.csr_array((np.ones(len(kept)), (kept, kept)), shape)]
        for at, (block, shares) in enumerate(zip(program.cones, self._shares, strict=True)):
            count, size = block.rows.shape
            if shares is not None:
                weights = np.c_[np.ones(count), -np.ones(shares.shape)]
                self._add(np.c_[block.rows[:, 0], shares], weights)
            if block.cone.kind is Kind.SECOND_ORDER and size > 1:
                # These imply the cone's bounds by the ∞-norm and by the 1-norm.
                for entry in {1.0, -1.0, (size - 1) ** -0.5, -((size - 1) ** -0.5)}:
                    self._touch(at, np.ones(count), np.full((count, size - 1), entry))
            if block.cone.kind is Kind.SEMIDEFINITE:
                # These bound each entry by the two on the diagonal.
                first, second = (block.rows[:, side] for side in block.cone.places)
                triples = np.stack([first, second, block.rows], axis=2)[first != second]
                for twice in (2.0, -2.0):
                    self._add(triples, np.tile([1.0, 1.0, twice], (len(triples), 1)))

    def add_multipliers(self, multipliers: Floats) -> None:
        """Add planes that imply  multipliers·rows ≥ 0  on each cone."""
        with np.errstate(all="ignore"):
            for at, block in enumerate(self._program.cones):
                own = multipliers[block.rows]
                if block.cone.kind is Kind.SEMIDEFINITE:
                    own[:, block.cone.order :] /= 2
                    self._touch_eigenvectors(block, own)
                else:
                    self._touch(at, *_place_of_multipliers(block.cone, own))

    def separate(self, values: Floats) -> None:
        """Add planes that cut a point of the relaxation off the cones that it misses."""
        program = self._program
        rows = program.matrix @ values[: len(program.cost)] + program.constant
        is_constant = np.diff(program.matrix.indptr) == 0
        with np.errstate(all="ignore"):
            for at, block in enumerate(program.cones):
                own = rows[block.rows]
                if block.cone.kind is Kind.SEMIDEFINITE:
                    self._touch_eigenvectors(block, -own)
                else:
                    self._touch(at, *_place_near(block.cone, own, is_constant[block.rows]))

    def relaxation(self) -> Program:
        """Its first rows and columns are the program's."""
        program, planes = self._program, sparse.vstack(self._planes, format="csr")
        added = self._count - len(program.constant)
        cuts, zeros = planes.shape[0] - len(program.constant), np.zeros(added)
        lifted = sparse.block_diag([program.matrix, sparse.eye_array(added)], format="csr")
        matrix = planes @ lifted
        is_real = abs(matrix) > _CANCELLED * (abs(planes) @ abs(lifted))
        grown = GrowingProgram(replace(program, cones=()))
        grown.add_columns(zeros, zeros + np.inf, like=0)
        grown.add_rows(sparse.coo_array((cuts, 1)), np.zeros(cuts), like=0)
        matrix, constant = matrix.multiply(is_real), planes @ np.r_[program.constant, zeros]
        return replace(grown.program, matrix=sparse.csr_array(matrix), constant=constant)

    def _touch(self, at: int, ratios: Floats, directions: Floats) -> None:
        """Add the planes of one block of cones, but for those whose ratio is NaN."""
        block, shares = self._program.cones[at], self._shares[at]
        rows, heads, a = block.rows, block.cone.signed_entries, block.cone.exponent or 0.5
        if block.cone.kind is Kind.EXPONENTIAL:
            self._add(rows, np.c_[-np.ones(len(rows)), ratios - 1, np.exp(-ratios)])
        elif shares is None:
            weights = np.c_[a * ratios ** (a - 1), (1 - a) * ratios**a, -directions]
            self._add(np.c_[rows[:, 0], rows[:, heads[-1] :]], weights)
        else:
            cones, entries = np.nonzero(np.abs(directions) > _FLAT)
            slopes = directions[cones, entries] * np.sqrt(ratios[cones])
            y, z = rows[cones, heads[-1]], rows[cones, len(heads) + entries]
            weights = np.c_[np.ones(len(cones)), slopes**2, -2 * slopes]
            self._add(np.c_[shares[cones, entries], y, z], weights)

    def _touch_eigenvectors(self, block: ConeRows, points: Floats) -> None:
        """Add a plane for each positive eigenvalue of these matrices."""
        values, vectors = np.linalg.eigh(block.cone.matrices(np.nan_to_num(points)))
        cones, chosen = np.nonzero(values > _FAINT * np.abs(values).max(axis=1, keepdims=True))
        (rows, columns), d = block.cone.places, vectors[cones, :, chosen]
        d[np.abs(d) < _FLAT] = 0.0
        self._add(block.rows[cones], d[:, rows] * d[:, columns] * np.where(rows == columns, 1, 2))

    def _add(self, rows: Integers, weights: Floats) -> None:
        usable = np.isfinite(weights).all(axis=1)
        rows, weights = rows[usable], weights[usable]
        coordinates = np.repeat(np.arange(len(rows)), rows.shape[1]), rows.ravel()
        shape = len(rows), self._count
        self._planes.append(sparse.csr_array((weights.ravel(), coordinates), shape))


def _place_of_multipliers(cone: Cone, multipliers: Floats) -> tuple[Floats, Floats]:
    """The ratio and the direction of each cone's plane."""
    if cone.kind is Kind.EXPONENTIAL:
        return np.log(-multipliers[:, 0] / multipliers[:, 2]), multipliers[:, :0]
    if cone.kind not in (Kind.SECOND_ORDER, Kind.POWER):
        raise unknown(cone)
    heads, a = cone.signed_entries, cone.exponent or 0.5
    u, v, tail = multipliers[:, 0], multipliers[:, heads[-1]], multipliers[:, len(heads) :]
    length = np.linalg.norm(tail, axis=1)
    ratios = np.where(length > _FAINT * u**a * v ** (1 - a), a * v / ((1 - a) * u), np.nan)
    return ratios, -tail / length[:, None]


def _place_near(cone: Cone, points: Floats, is_constant: Flags) -> tuple[Floats, Floats]:
    """The same, where each point outside its cone reaches it by a change of what can change."""
    if cone.kind is Kind.EXPONENTIAL:
        x, y, z = points.T
        least, most = np.log(z / y), x / y
        reach = np.where(z > 0, least, 0.0) + _STRIDE * ~is_constant[:, 2]
        return np.where(least > most - _FAINT, np.nan, np.minimum(most, reach)), points[:, :0]
    if cone.kind not in (Kind.SECOND_ORDER, Kind.POWER):
        raise unknown(cone)
    heads, a = cone.signed_entries, cone.exponent or 0.5
    (x, y), tail = np.maximum(points[:, [0, heads[-1]]], 0.0).T, points[:, len(heads) :]
    length = np.linalg.norm(tail, axis=1)
    ratios = np.ones(len(points))
    if cone.kind is Kind.POWER:
        raises_x, raises_y = is_constant[:, 1] | (x == 0), is_constant[:, 0] | (y == 0)
        moved = [ratios, (length / y) ** (1 / a), (x / length) ** (1 / (1 - a))]
        ratios = np.select([raises_x & raises_y, raises_x, raises_y], moved, x / y)
    is_outside = length > (1 + _FAINT) * x**a * y ** (1 - a)
    return np.where(is_outside, ratios, np.nan), tail / length[:, None]
