"""Where the rows and columns of a program go in a Pyomo block, and under which names."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.base.initializer import InitializerBase

from wdro_compile.conic.program import Entries, Span
from wdro_compile.export.glossary import describe

# Solver interfaces take a model's attributes of these names for suffixes, and its results.
_CLAIMED_BY_SOLVERS = frozenset({"dual", "rc", "slack", "solutions"})


@dataclass
class Family:
    """The rows or columns that make one component. A scalar's only key is None."""

    block: str
    name: str
    scalar: bool
    positions: dict[Hashable, int] = field(default_factory=dict)


def families(spans: Sequence[Span]) -> list[Family]:
    """Group the members of the spans by name, each under a key of its own."""
    groups: dict[tuple[str, str, bool], list[Family]] = {}
    start, entries = 0, dict[int, int]()
    for span in spans:
        scalar = span.samples is None and not span.label.index
        kind = (span.label.block, span.label.name, scalar)
        keys = [None] if scalar else _keys(span)
        namesakes = groups.setdefault(kind, [])
        # Keys can repeat, as when a shared member's (k, j) meets another's (i, k).
        family = next((f for f in namesakes if f.positions.keys().isdisjoint(keys)), None)
        if family is None:
            namesakes.append(family := Family(*kind))
        family.positions.update(zip(keys, range(start, start + span.size), strict=True))
        if isinstance(span.samples, Entries):
            entries.update(enumerate(span.samples.positions.tolist(), start))
        start += span.size
    found = [family for namesakes in groups.values() for family in namesakes]
    # An array that was compiled in several parts still lists its entries in their own order.
    for family in found if entries else ():
        members = sorted(family.positions.items(), key=lambda member: entries.get(member[1], -1))
        family.positions = dict(members)
    return found


def _keys(span: Span) -> list[Hashable]:
    """The members' indices as Pyomo stores them: flat, and a tuple only if of several entries."""
    if span.samples is None:
        return [normalize_index(span.label.index)]
    if isinstance(span.samples, Entries):
        entries = span.samples
        indices, members = entries.indices()
        if entries.samples is None:
            return [normalize_index((*indices[at], *span.label.index)) for at in members]
        pairs = zip(members, entries.samples.tolist(), strict=True)
        return [normalize_index((*indices[at], i, *span.label.index)) for at, i in pairs]
    tail = normalize_index((0, *span.label.index))
    if not isinstance(tail, tuple):
        return [int(sample) for sample in span.samples]
    return list(zip(map(int, span.samples), *map(repeat, tail[1:]), strict=False))


class Layout:
    """Adds components to a block and its sub-blocks. A name in use gets a trailing underscore."""

    def __init__(self, root: Any, decisions: Iterable[str]) -> None:
        self._blocks = {"": root}
        self._kept = set(decisions)

    def add(self, family: Family, ctype: Any, **options: Any) -> Any:
        """Create the family's component of this type."""
        if family.block not in self._blocks:
            self._blocks[family.block] = self._attach("", family.block, pyo.Block(concrete=True))
        is_variable = ctype is pyo.Var
        is_users = is_variable and not family.block and not family.name.endswith("_dual")
        doc = None if is_users else describe(family.name, is_variable)
        sets = [] if family.scalar else [_index_set(list(family.positions))]
        component = ctype(*sets, doc=doc, **options)
        return self._attach(family.block, family.name, component, decision=is_variable)

    def add_constraints(self, family: Family, relations: Sequence[Any]) -> None:
        """Create the family's constraints, from a relation per key."""
        # Through a rule, because an assignment checks each key against the index set once more.
        self.add(family, pyo.Constraint, rule=_InTurn(relations))

    def _attach(self, block: str, wanted: str, component: Any, decision: bool = False) -> Any:
        owner, name = self._blocks[block], wanted
        # Nothing else may take a decision's name, even if it is added first.
        kept = () if block else self._kept
        while (
            not name
            or hasattr(owner, name)
            or name in _CLAIMED_BY_SOLVERS
            or (name in kept and not (decision and name == wanted))
        ):
            name += "_"
        owner.add_component(name, component)
        return component


class _InTurn(InitializerBase):  # type: ignore[misc]
    """A rule that hands out relations in order, and so holds none once its component is built."""

    __slots__ = ("_remaining",)

    def __init__(self, relations: Sequence[Any]) -> None:
        self._remaining = list(reversed(relations))

    def __call__(self, _block: Any, _index: Hashable) -> Any:
        return self._remaining.pop() if self._remaining else pyo.Constraint.Skip


def _index_set(keys: list[Hashable]) -> Any:
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in keys}
    return pyo.Set(initialize=keys, dimen=lengths.pop() if len(lengths) == 1 else None)
