"""Bring the entries of several arrays together: by label, and then by numpy's broadcasting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from wdro_compile.errors import ModelError, caution
from wdro_compile.language.array.axes import Axes, DefaultLabels, Labels, ReorderedLabels
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.shaped import Shaped


def mismatch(axes: Sequence[Axes], because: str, remedy: str) -> ModelError:
    shown = " and ".join(dict.fromkeys(map(str, axes)))
    return ModelError(
        f"arrays with the axes {shown} cannot be paired.", because=because, remedy=remedy
    )


def broadcast(operands: Sequence[Shaped]) -> list[Shaped]:
    """The operands on the same axes. The first with labels on an axis sets its order."""
    first, given = operands[0].axes, [operand.axes for operand in operands]
    if all(axes == first for axes in given):
        return list(operands)
    labels = []
    for at in range(-max(operand.ndim for operand in operands), 0):
        operands, own = paired(operands, [at] * len(operands))
        labels.append(own)
    try:
        shape = np.broadcast_shapes(*(axes.shape for axes in given))
    except ValueError:
        raise mismatch(
            given,
            "axes pair from the last to the first, and need the same size or the size 1",
            "transpose with .T, or add an axis with x[:, None]",
        ) from None
    axes = Axes(shape, tuple(labels))
    return [
        operand.along(axes)
        if operand.size == axes.size
        else operand.at(np.broadcast_to(operand.positions, shape), labels)
        for operand in operands
    ]


def paired(operands: Sequence[Shaped], places: Sequence[int]) -> tuple[list[Shaped], Labels | None]:
    """The operands with one axis of each in a common order, and the labels of that order."""
    operands, given = list(operands), [operand.axes for operand in operands]
    members = [(n, at) for n, at in enumerate(places) if -operands[n].ndim <= at < operands[n].ndim]
    extent = max((given[n].shape[at] for n, at in members), key=lambda size: size != 1)
    labelled = [
        (n, at, own)
        for n, at in members
        if (own := given[n].labels[at]) is not None
        and not (isinstance(own, DefaultLabels) and len(own) == 1 != extent)
    ]
    if not labelled:
        return operands, None
    first, _, lead = labelled[0]
    if isinstance(lead, DefaultLabels):
        others = (member for member in labelled if set(member[2]).isdisjoint(lead))
        first, _, lead = next(others, labelled[0])
    for n, at, own in labelled:
        if (order := _order(lead, own, given)) is not None:
            if isinstance(lead, ReorderedLabels) or isinstance(own, ReorderedLabels):
                _doubt_reordering(operands[first], operands[n])
            labels = list(given[n].labels)
            labels[at] = lead
            operands[n] = operands[n].at(operands[n].positions.take(order, at), labels)
    plain = [given[n] for n, at in members if not given[n].labels[at] and given[n].shape[at] > 1]
    if len(lead) != extent or (plain and isinstance(lead, DefaultLabels)):
        return operands, None
    is_misplaced = any(own and set(own) == set(lead) for axes in plain for own in axes.labels)
    if is_misplaced and given[first].labels.count(lead) == len(given[first].shape) == 1:
        raise mismatch(
            given,
            "the labels of one belong to another axis of the other",
            "transpose with .T, or add an axis with x[:, None]",
        )
    return operands, lead


def _order(lead: Labels, own: Labels, given: Sequence[Axes]) -> list[int] | None:
    """The place in `own` of each label of `lead`, or None if no entry has to move."""
    if own is lead or own == lead:
        return None
    places = {label: place for place, label in enumerate(own)}
    if len(lead) == len(own) == len(places) and places.keys() == set(lead):
        return [places[label] for label in lead]
    if isinstance(own, DefaultLabels) and places.keys().isdisjoint(lead):
        return None
    known = set(lead)
    alone = [label for label in (*lead, *own) if label not in known or label not in places]
    raise mismatch(
        given,
        f"only one of them has the labels {alone[:5]}" if alone else "a label is repeated",
        "correct the labels, or the order of the axes with .T or x[:, None]; to pair by position, "
        "as in a lag, write x.without_labels() or data.to_numpy() on one side",
    )


def _doubt_reordering(one: Shaped, other: Shaped) -> None:
    if not set(one.coefficients.used_blocks).isdisjoint(other.coefficients.used_blocks):
        caution(
            "two arrangements of one array are paired by label, which undoes their order; to pair "
            "them by position, select from x.without_labels()"
        )


def joined(parts: Sequence[Shaped], axis: int) -> Shaped:
    """Numpy's `concatenate`, with the other axes paired by label."""
    given, ndim = [part.axes for part in parts], parts[0].ndim
    if not ndim or any(part.ndim != ndim for part in parts):
        raise mismatch(
            given,
            "joining needs the same number of axes in each, and at least one",
            "use np.hstack for single entries, or add an axis with x[None]",
        )
    axis, labels = normalize_axis_index(axis, ndim), []
    for at in range(ndim):
        if at == axis:
            every = tuple(label for axes in given for label in axes.labels[at] or ())
            is_labelled = len(set(every)) == sum(axes.shape[at] for axes in given) > 0
            labels.append(every if is_labelled else None)
            continue
        if len({axes.shape[at] for axes in given}) > 1:
            raise mismatch(given, f"they differ along axis {at}", "give that axis one size")
        parts, own = paired(parts, [at] * len(parts))
        labels.append(own)
    starts = np.cumsum([0, *(part.size for part in parts)])
    positions = np.concatenate([p.positions + starts[n] for n, p in enumerate(parts)], axis)
    whole = Shaped(
        Coefficients.stacked([part.coefficients for part in parts]),
        Axes(positions.shape, tuple(labels)),
    )
    return whole.at(positions, labels) if axis else whole


def stacked(parts: Sequence[Shaped], axis: int) -> Shaped:
    """Numpy's `stack`."""
    if len({part.shape for part in parts}) > 1:
        given = [part.axes for part in parts]
        raise mismatch(given, "stacking needs one shape", "use np.concatenate or np.hstack")
    axis = normalize_axis_index(axis, parts[0].ndim + 1)
    return joined([with_axis(part, axis) for part in parts], axis)


def with_axis(given: Shaped, at: int) -> Shaped:
    """With a new axis of size 1 before this one."""
    shape, labels = given.shape, given.axes.labels
    return given.along(Axes((*shape[:at], 1, *shape[at:]), (*labels[:at], None, *labels[at:])))
