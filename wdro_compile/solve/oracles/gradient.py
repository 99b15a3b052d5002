"""The oracle of a summand whose loss is a formula in atoms, differentiated in reverse."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.atom import Atom
from wdro_compile.arrays import Floats, Integers
from wdro_compile.conic.linear import CONSTANT
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.oracles.affine import leaders
from wdro_compile.solve.oracles.forms import (
    Batch,
    Features,
    Forms,
    evaluated,
    shared_columns,
    suprema,
    with_ones,
)
from wdro_compile.solve.oracles.oracle import Shape, secant_hessian, spread


class _AtomNode(NamedTuple):
    """An atom, the rows that are its arguments, and those that hold its value, times what."""

    atom: Atom
    arguments: slice
    users: Integers
    factors: Floats


@dataclass(frozen=True, eq=False)
class GradientOracle:
    """`forms` has a row for each argument of each node, and last one for each piece."""

    columns: Integers
    features: Features
    forms: Forms
    nodes: tuple[_AtomNode, ...]

    is_exact = True

    def cut(self, point: Floats, batch: Batch) -> Floats:
        with np.errstate(all="ignore"):
            losses, adjoints = self._differentiated(point, batch.data)
            adjoints *= batch.weights
            sums = np.column_stack([adjoints @ batch.data, adjoints.sum(axis=1)])
            cut = self.forms.summed(sums, point)
            cut[-1] = batch.weights @ losses - cut[:-1] @ point[:-1]
        return cut

    def shape(self, point: Floats, other: Floats, batch: Batch) -> Shape:
        with np.errstate(all="ignore"):
            losses, here = self._differentiated(point, batch.data)
            _, there = self._differentiated(other, batch.data)
            changes = np.nan_to_num(here - there, posinf=0, neginf=0)
        data, width = with_ones(batch.data), self.forms.width
        by_column = np.zeros((len(data), len(point)))
        for row in np.flatnonzero(changes.any(axis=1)):
            by_column += (changes[row, :, None] * data) @ self.forms.matrix[row * width :][:width]
        hessian = secant_hessian(by_column[:, :-1], (point - other)[:-1], batch.weights)
        return Shape(hessian, spread(losses, batch.weights))

    def _differentiated(self, point: Floats, data: Floats) -> tuple[Floats, Floats]:
        """Each sample's loss, and its derivative in each row."""
        rows, factors, gradients = evaluated(self.forms.at(point), data), [], []
        for node in self.nodes:
            arguments = list(rows[node.arguments])
            value = node.atom.value(arguments)
            gradients.append(node.atom.gradient(arguments, value))
            is_plain = not node.factors[:, :-1].any()
            factors.append(node.factors[:, -1:] if is_plain else evaluated(node.factors, data))
            rows[node.users] += factors[-1] * value
        first = self.nodes[-1].arguments.stop
        pieces, adjoints = rows[first:], np.zeros_like(rows)
        adjoints[first:] = leaders(pieces) == np.arange(len(pieces))[:, None]
        for node, factor, gradient in reversed([*zip(self.nodes, factors, gradients, strict=True)]):
            adjoints[node.arguments] = (factor * adjoints[node.users]).sum(axis=0) * gradient
        return pieces.max(axis=0), adjoints


def gradient_oracle(formulation: Formulation, summand: SummandParts) -> GradientOracle | None:
    """None if a sample has multipliers of its own, or an atom has no gradient."""
    definitions = summand.definitions
    ones = [(d.atom, [np.ones(1)] * len(d.arguments)) for d in definitions]
    has_gradients = all(atom.gradient(z, z[0]) is not None for atom, z in ones)
    if not (definitions and summand.has_formula and has_gradients):
        return None
    rows = [*(row for d in definitions for row in d.arguments), *suprema(formulation, summand)]
    features = Features.of(formulation, summand, rows)
    columns = sorted(shared_columns(formulation, rows))
    uses = Forms.of(formulation, summand, features, rows, [d.column for d in definitions])
    nodes, start = [], 0
    for definition, unit in zip(definitions, np.eye(len(definitions)), strict=True):
        factors, end = uses.at(unit), start + len(definition.arguments)
        users = np.flatnonzero(factors.any(axis=1))
        nodes.append(_AtomNode(definition.atom, slice(start, end), users, factors[users]))
        start = end
    forms = Forms.of(formulation, summand, features, rows, [*columns, CONSTANT])
    return GradientOracle(np.array(columns, np.int64), features, forms, tuple(nodes))
