"""Rebuild sympy trees without the pairwise comparisons in `Max` and `Min`, which take seconds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from wdro_compile.language.terms import BallReference

# An atom, or a class with the positions of its arguments among the earlier steps.
Step = Any


def node(kind: Any, arguments: Iterable[Any]) -> Any:
    if issubclass(kind, sp.Max | sp.Min | sp.Rel):
        return kind(*arguments, evaluate=False)
    return kind(*arguments)


def replaced(tree: Any, symbols: Mapping[Any, Any]) -> Any:
    """With other symbols, or other references to balls."""
    present = symbols.keys() & tree.atoms(sp.Symbol, BallReference) if symbols else ()
    if not (present and tree.args):
        return symbols[tree] if present else tree
    return node(type(tree), (replaced(part, symbols) for part in tree.args))


def flattened(tree: Any) -> list[Step]:
    """The steps that build a tree, which pickle as plain data."""
    steps: list[Step] = []
    seen: dict[int, tuple[int, Any]] = {}  # each entry keeps its node, and so its id, alive

    def position(part: Any) -> int:
        if id(part) not in seen:
            step = (type(part), [*map(position, part.args)]) if part.args else part
            seen[id(part)] = len(steps), part
            steps.append(step)
        return seen[id(part)][0]

    position(tree)
    return steps


def restored(steps: Sequence[Step]) -> Any:
    built: list[Any] = []
    for step in steps:
        is_node = isinstance(step, tuple)
        built.append(node(step[0], [built[at] for at in step[1]]) if is_node else step)
    return built[-1]
