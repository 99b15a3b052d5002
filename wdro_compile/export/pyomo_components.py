"""Where the rows and columns of a program go in a Pyomo block, and under which names."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component import normalize_index

from wdro_compile.conic.program import Span

# Solver interfaces take a model's attributes of these names for suffixes, and its results.
_CLAIMED_BY_SOLVERS = frozenset({"dual", "rc", "slack", "solutions"})

_DOCS = {
    "transport_price": "λ, the price of moving a unit of mass by a unit of distance",
    "sample_loss": "s[i], the worst loss that sample i can reach, net of transport",
    "threshold": "τ, the threshold of the CVaR",
    "support_multiplier": "γ, the multipliers of the support's constraints",
    "piece_multiplier": "θ, the multipliers of the constraints that define a piece",
    "epigraph": "s[i] is at least the worst case of piece k around sample i",
    "dual_norm": "‖z‖∗ ≤ λ, for the slope z of each piece",
    "conjugate": "the domain of the conjugate of a piece",
    "graph": "the graphs of the functions in the model",
    "mass": "α[i, k] times the weight of sample i: the mass that it gives to piece k",
    "displacement": "q[i, k] times the weight of sample i: that mass times its move",
    "transport_budget": "the cost of all displacements q is at most the radius ε",
    "total_mass": "the shares α[i, k] of sample i sum to 1",
}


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
    start = 0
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
        start += span.size
    return [family for namesakes in groups.values() for family in namesakes]


def _keys(span: Span) -> list[Hashable]:
    """The members' indices as Pyomo stores them: flat, and a tuple only if of several entries."""
    if span.samples is None:
        return [normalize_index(span.label.index)]
    tail = normalize_index((0, *span.label.index))
    if not isinstance(tail, tuple):
        return [int(sample) for sample in span.samples]
    tail = tail[1:]
    return [(sample, *tail) for sample in map(int, span.samples)]


class Layout:
    """Adds components to a block and its sub-blocks. A name in use gets a trailing underscore."""

    def __init__(self, root: Any, decisions: Iterable[str]) -> None:
        self._blocks = {"": root}
        self._kept = set(decisions)

    def add(self, family: Family, ctype: Any, **options: Any) -> Any:
        """Create the family's component of this type."""
        if family.block not in self._blocks:
            self._blocks[family.block] = self._attach("", family.block, pyo.Block(concrete=True))
        doc = _DOCS.get(family.name) if family.block else None
        sets = [] if family.scalar else [_index_set(list(family.positions))]
        component = ctype(*sets, doc=doc, **options)
        return self._attach(family.block, family.name, component, decision=ctype is pyo.Var)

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


def _index_set(keys: list[Hashable]) -> Any:
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in keys}
    return pyo.Set(initialize=keys, dimen=lengths.pop() if len(lengths) == 1 else None)
