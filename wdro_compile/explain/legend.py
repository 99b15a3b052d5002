"""Letters for the matrices, vectors and index sets of an array model, and what each stands for."""

from collections.abc import Callable, Hashable, Iterator

import numpy as np

from wdro_compile.analysis.arrays.forms import Family
from wdro_compile.arrays import Floats
from wdro_compile.explain.abridge import listed
from wdro_compile.explain.document import Block, Heading, counted, say, show
from wdro_compile.explain.markup import COMMA, Math, formula, literal, numeral
from wdro_compile.explain.notation import Notation, numbered
from wdro_compile.language.array.axes import Axes

_IN_FULL = 8
_LONGEST_LABEL = 24


class Legend:
    """A letter gets its number when it is first printed, so the legend holds no others."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._entries: dict[str, dict[Hashable, tuple[Math, Math]]] = {}
        self._ranges: dict[Family, Math] = {}

    def name(self, letter: str, key: Hashable, describe: Callable[[], Math]) -> Math:
        """The name of what `key` identifies. `describe` gives the rest of its line."""
        known = self._entries.setdefault(letter, {})
        if key not in known:
            known[key] = numbered(self._notation.letter(letter), len(known) + 1), describe()
        return known[key][0]

    def range(self, family: Family) -> Math:
        """The statement that k is an entry of a family."""
        if family not in self._ranges:
            key = family.axes, family.positions.tobytes()
            name = self.name("K", key, lambda: _members(family))
            self._ranges[family] = formula(r"# \in #", self._notation.letter("k"), name)
        return self._ranges[family]

    def blocks(self) -> Iterator[Block]:
        if not self._entries:
            return
        yield Heading("The arrays")
        index = self._notation.letter("k")
        if "K" in self._entries:
            yield say(
                "A line with the index $#$ stands for one line per entry of an array. A matrix or "
                "vector with that index has a row for each entry. In a product, an array of "
                "several axes is one vector, row after row.",
                index,
            )
        else:
            yield say("In a product, an array of several axes is one vector, row after row.")
        lines = (line for _, known in sorted(self._entries.items()) for line in known.values())
        yield show(*(formula("##", *line) for line in lines))


def vector(values: Floats) -> Math:
    """The description of a vector: its entries if they are few."""
    if len(values) <= _IN_FULL:
        return formula(" = (#)", listed(values.tolist(), numeral, _IN_FULL))
    return table((len(values),), values[values != 0])


def table(shape: tuple[int, ...], nonzeros: Floats | int) -> Math:
    """The description of a matrix or a long vector, from its nonzeros or their number."""
    count = nonzeros if isinstance(nonzeros, int) else len(nonzeros)
    size = extent(shape) if len(shape) > 1 else formula(rf"\text{{length {shape[0]:,}}}")
    line = formula(rf"\text{{: }}#,\ \text{{{counted(count, 'nonzero')}}}", size)
    if isinstance(nonzeros, int) or not count:
        return line
    low, high = float(np.min(nonzeros)), float(np.max(nonzeros))
    if numeral(low) == numeral(high):
        return formula(r"#,\ \text{each }#", line, low)
    return formula(r"#,\ \text{from }#\text{ to }#", line, low, high)


def extent(shape: tuple[int, ...]) -> Math:
    return formula(r" \times ").join(formula(rf"\text{{{size:,}}}") for size in shape)


def _members(family: Family) -> Math:
    axes, count = family.axes, formula(rf"\text{{({family.size:,} entries)}}")
    if family.size == axes.size:
        sets = (
            formula(r"\{#\}", listed(labels or range(size), _label, 3))
            for labels, size in zip(axes.labels, axes.shape, strict=True)
        )
        return formula(r" = # \quad #", formula(r" \times ").join(sets), count)
    members = listed(family.positions.tolist(), lambda at: _index(axes, at))
    count = formula(rf"\text{{({family.size:,} of {axes.size:,} entries)}}")
    return formula(r" = \{#\} \quad #", members, count)


def _index(axes: Axes, position: int) -> Math:
    labels = COMMA.join(map(_label, axes.index(position)))
    return formula("(#)", labels) if len(axes.shape) > 1 else labels


def _label(label: Hashable) -> Math:
    text = str(label)
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[:_LONGEST_LABEL]}...")
