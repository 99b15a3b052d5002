"""Declare vectors of symbols."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from wdro_compile.errors import ModelError, caution
from wdro_compile.language.array.hosts import let_pandas_defer
from wdro_compile.language.entry import Entry, declared_assumptions, is_size, plain_label
from wdro_compile.language.vector import Vector
from wdro_compile.language.vector_comparisons import let_sympy_compare

let_sympy_compare()


def vector(name: str, size_or_labels: int | Iterable[Hashable], **assumptions: bool) -> Vector:
    """A column of real symbols, one per position or label.

    It is a sympy matrix that can be a dictionary key. Comparing it with a number or an array gives
    a relation per entry, and `@` multiplies it with arrays. A Series pairs with it by label.
    The assumptions are sympy's, or `binary=True`.

    >>> import numpy as np, wdro_compile as wd
    >>> x = wd.vector("x", ["coal", "gas"], nonnegative=True)
    >>> np.array([2, 3]) @ x
    2*x[coal] + 3*x[gas]
    >>> list(x <= [4, 5])
    [x[coal] <= 4, x[gas] <= 5]
    """
    if not isinstance(name, str) or not name:
        raise ModelError(
            "a vector needs a name.", where=repr(name), remedy='write wd.vector("x", 3)'
        )
    labels: list[Hashable | None] = []
    if is_size(size_or_labels):
        labels = [None] * int(size_or_labels)
    elif isinstance(size_or_labels, Iterable) and not isinstance(size_or_labels, str | set):
        labels = [plain_label(label) for label in size_or_labels]
        if isinstance(size_or_labels, tuple):
            _doubt_shape(name, labels)
        if len({str(label) for label in labels}) < len(labels) or any(v is None for v in labels):
            raise ModelError(
                f"the labels of the vector {name} are not distinct.",
                where=labels,
                remedy="give each entry a label of its own",
            )
    if not labels:
        raise ModelError(
            f"the vector {name} needs a positive size or a sequence of labels.",
            where=repr(size_or_labels),
            remedy='write wd.vector("x", 3) or wd.vector("x", ["a", "b"])',
        )
    assumptions = declared_assumptions(assumptions)
    let_pandas_defer()
    return Vector([Entry(name, at, label, **assumptions) for at, label in enumerate(labels)])


def _doubt_shape(name: str, labels: Sequence[Any]) -> None:
    if 0 < len(labels) <= 3 and all(type(label) is int and label > 0 for label in labels):
        remedy = (
            f'for that shape write wd.vector("{name}", {math.prod(labels)}).reshape{tuple(labels)}'
            " or use wd.array; for labels pass a list"
        )
        if len(set(labels)) < len(labels):
            raise ModelError("a vector has one axis.", where=tuple(labels), remedy=remedy)
        caution(f"{tuple(labels)} is read as labels, one per symbol; {remedy}")
