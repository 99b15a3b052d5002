"""Groups that chains of links hold together."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def linked(items: Sequence[Item], keys: Callable[[Item], Iterable[Hashable]]) -> list[list[Item]]:
    """The items in groups that share no key, in the order of their first members."""
    import networkx as nx

    # A number stands for an item, so that one without keys is a group too. No key may be one.
    links: nx.utils.UnionFind[Hashable] = nx.utils.UnionFind()
    for at, item in enumerate(items):
        links.union(at, *keys(item))
    groups: dict[Hashable, list[Item]] = {}
    for at, item in enumerate(items):
        groups.setdefault(links[at], []).append(item)
    return list(groups.values())
