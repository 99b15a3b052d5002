"""Fewer samples that give a summand the same mean loss."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats, Integers
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.matrix_fraction import MatrixFraction
from wdro_compile.atoms.quadratic import SumOfSquares
from wdro_compile.atoms.quadratic_over_linear import QuadraticOverLinear
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.tile import Scope
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.sample_graph import Definition
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve.oracles.forms import Features, suprema, with_ones
from wdro_compile.tolerances import CANCELLATION

_PROBE = 1024  # samples that are looked at for copies, or for their size


def by_moments(formulation: Formulation) -> dict[int, Scope]:
    """By scope, points with the samples' mean if the loss is affine in them, and with their
    covariance too if it is quadratic."""
    scopes = {}
    for summand in formulation.single_summands:
        if len(summand.pieces) > 1 or not summand.has_formula:
            continue
        (piece,), own = suprema(formulation, summand), {d.column for d in summand.definitions}
        is_plain = not _has_data(formulation, Linear({k: 1 for k in piece.terms if k[0] in own}))
        if not (is_plain and all(_is_square(formulation, d, own) for d in summand.definitions)):
            continue
        rows = [piece, *(row for definition in summand.definitions for row in definition.arguments)]
        features, samples = (
            Features.of(formulation, summand, rows),
            formulation.owner(summand.scope).samples,
        )
        if len(samples) > (2 * len(features.sources) if own else 1):
            points = _with_covariance(features, samples) if own else _mean(features, samples)[None]
            table = partial(_table, dict(zip(features.sources, points.T, strict=True)))
            scopes[summand.scope] = Scope(
                range(len(points)), np.full(len(points), 1 / len(points)), table
            )
    return scopes


def _is_square(formulation: Formulation, definition: Definition, own: set[int]) -> bool:
    atom, arguments = definition.atom, definition.arguments
    if any(column in own for row in arguments for column, _ in row.terms):
        return False
    if isinstance(atom, QuadraticOverLinear):
        return not _has_data(formulation, arguments[0])
    if isinstance(atom, MatrixFraction):
        return not any(_has_data(formulation, entry) for entry in arguments[: -atom.order])
    return isinstance(atom, SumOfSquares) or atom == AbsolutePower(2.0)


def _has_data(formulation: Formulation, row: Linear) -> bool:
    data = formulation.template.data
    return any(datum >= 0 and data[datum].scope is not None for _, datum in row.terms)


def _mean(features: Features, samples: Samples) -> Floats:
    """That of centred data is rounding noise, which would mislead the scaling."""
    sums, sizes = np.sum(samples.scan(partial(_sums, features)), axis=0)
    return np.where(np.abs(sums) > CANCELLATION * sizes, sums, 0.0)


def _with_covariance(features: Features, samples: Samples) -> Floats:
    """The mean plus the rows of a triangular factor, turned so that they add up to zero."""
    from scipy import linalg

    factor = _triangular(np.vstack(samples.scan(partial(_factor, features))))
    mean, centred = factor[0, 1:] / factor[0, 0], factor[1:, 1:]
    count = len(centred) + 1
    points = mean + np.sqrt(count) * linalg.helmert(count).T @ centred
    # For centred data some entries are rounding noise, as in `_mean`.
    return np.where(np.abs(points) > CANCELLATION * np.abs(points).max(axis=0), points, 0.0)


def _sums(features: Features, chunk: Chunk) -> Floats:
    batch = features.batch(chunk)
    probe = batch.weights[:_PROBE] @ np.abs(batch.data[:_PROBE])
    return np.array([batch.weights @ batch.data, probe])


def _factor(features: Features, chunk: Chunk) -> Floats:
    batch = features.batch(chunk)
    rows = np.roll(with_ones(batch.data), 1, axis=1) * np.sqrt(batch.weights)[:, None]
    return _triangular(rows)


def _triangular(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) else rows


def _table(columns: dict[Hashable, Floats], sources: Sequence[Hashable]) -> Floats:
    return np.array([columns[source] for source in sources])


def without_copies(model: Model) -> Model:
    """The model with each set of equal samples merged into one, where there are many."""
    merged = {r.samples: r.samples for r in model.reductions.values()}
    for samples in merged:
        if (found := distinct(samples)) is not None:
            merged[samples] = Samples(
                samples.values[found[0]], np.bincount(found[1], samples.weights).astype(float)
            )
    return with_samples(model, merged)


def with_samples(model: Model, new: Mapping[Samples, Samples]) -> Model:
    """The model with other tables that give the same distributions."""
    if all(old is samples for old, samples in new.items()):
        return model
    parts = model.reductions.items()
    reductions = {t: replace(r, samples=new.get(r.samples, r.samples)) for t, r in parts}
    return replace(model, reductions=reductions)


def fingerprints(values: Floats) -> Floats:
    """A number per row, the same for equal rows and hardly ever for others."""
    return np.asarray(np.einsum("ij,j", values, np.sqrt(np.arange(values.shape[1]) + np.pi)))


def distinct(samples: Samples) -> tuple[Integers, Integers] | None:
    """The first of each set of equal samples and the set of each, if a probe finds many copies."""
    if samples.is_borrowed or len(samples) < _PROBE / 8:
        return None
    values = samples.values
    probe = fingerprints(values[:: len(values) // _PROBE + 1])
    if len(np.unique(probe)) > 0.95 * len(probe):
        return None
    _, firsts, sets = np.unique(fingerprints(values), return_index=True, return_inverse=True)
    return (firsts, sets) if np.array_equal(values[firsts][sets], values) else None
