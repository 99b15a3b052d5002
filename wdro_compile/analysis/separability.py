"""Split a loss that is kept whole into addends whose worst outcomes can be found apart."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from wdro_compile.algebra.atom import Application, functions_of_xi
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial, Variable, product
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.slopes import cost_links, linear_part
from wdro_compile.transport.space import Space

Link = tuple[int, ...]  # coordinates that must move together


def components(size: int, links: Iterable[Link]) -> list[int]:
    """For each coordinate, a label of the group that chains of links join it to."""
    import networkx as nx

    groups: nx.utils.UnionFind[int] = nx.utils.UnionFind()
    for link in links:
        groups.union(*link)
    return [groups[coordinate] for coordinate in range(size)]


def independent_parts(loss: Polynomial, space: Space, ties: Iterable[Link]) -> list[Polynomial]:
    """Addends that share no coordinate, no cost and none of the `ties`.

    All that is affine and stands alone is one part, which is the last.
    """
    groups = loss.grouped(UNCERTAIN)
    links = {active: space.support.coordinates_in(product(active)) for active in groups}
    costs = cost_links(space.support.coordinates_in(loss), space)
    label = components(len(space.support.variables), [*links.values(), *costs, *ties])
    curved = (own for a, own in links.items() if a and isinstance(a[0], Application))
    parts: dict[int | None, list[Polynomial]] = {label[own[0]]: [] for own in curved}
    for active, scale in groups.items():
        key = label[links[active][0]] if active else next(iter(parts), None)
        parts.setdefault(key if key in parts else None, []).append(product(active) * scale)
    return [*map(Polynomial.sum, parts.values())]


def exclusive_parts(loss: Polynomial, space: Space) -> list[Polynomial] | None:
    """Addends of which at most one holds any coordinate, whatever the decisions are.

    That is so in an assignment: a coordinate enters each function only times binary decisions, and
    a constraint allows one of those to be 1.
    """
    groups = loss.grouped(UNCERTAIN)
    functions = [a for a in groups if a and isinstance(a[0], Application)]
    parts = [[product(active) * groups[active]] for active in functions]
    gates: dict[Variable, dict[Variable | None, int]] = defaultdict(dict)  # with their parts
    for number, active in enumerate(functions):
        inner = (a for f in functions_of_xi(product(active)) for a in f.arguments)
        for monomial in (m for argument in inner for m in linear_part(argument).terms):
            (coordinate,), others = next(iter(product(monomial).grouped(UNCERTAIN).items()))
            assert isinstance(coordinate, Variable)
            factor = (others.single() or (0.0, None))[1]
            gate = factor if isinstance(factor, Variable) and factor.symbol.is_integer else None
            if gates[coordinate].setdefault(gate, number) != number:
                return None
    rest, limits = [groups.get((), Polynomial({}))], _packing_rows(space.decisions)
    for coordinate in loss.variables(UNCERTAIN):
        own, slope = gates[coordinate], groups.get((coordinate,), Polynomial({}))
        if len(owners := set(own.values())) < 2:
            (parts[owners.pop()] if owners else rest).append(slope * Polynomial.of(coordinate))
            continue
        if not (slope.is_affine(DECISION) and own.keys() >= set(slope.variables())):
            return None
        if not any(_admits_one(own, weights, room) for weights, room in limits):
            return None
        # The constant slope goes to the part whose gate is open, or else stays outside.
        for gate, number in own.items():
            assert gate is not None
            gated = Polynomial.of(gate) * Polynomial.of(coordinate)
            parts[number].append((slope.terms.get((gate,), 0.0) + slope.constant) * gated)
            rest.append(-slope.constant * gated)
        rest.append(slope.constant * Polynomial.of(coordinate))
    return [*map(Polynomial.sum, [*parts, rest])]


def coupling(loss: Polynomial, space: Space) -> str:
    """What keeps the maxima of a loss in one summand."""
    groups = [active for active in loss.grouped(UNCERTAIN) if active]
    links = [space.support.coordinates_in(product(active)) for active in groups]
    maxima = [link for a, link in zip(groups, links, strict=True) if isinstance(a[0], Application)]
    if len(maxima) < 2:
        return "one maximum holds them all"

    def count(extra: Sequence[Link]) -> int:
        component = components(len(space.support.variables), [*links, *extra])
        return len({component[link[0]] for link in maxima})

    causes = []
    alone = count([])
    if alone < len(maxima):
        uses = [j for link in links for j in link if len(link) > 1 or link in maxima]
        shared = space.support.variables[max(set(uses), key=uses.count)]
        causes.append(f"the uncertain symbols that they share, such as `{shared}`")
    linked = zip(space.support.region.conditions, space.support.links, strict=True)
    joining = (condition for condition, link in linked if len(link) > 1)
    if count(space.support.links) < alone:
        causes.append(f"the support, as in `{next(joining).source}`")
    if count(space.norm.links()) < alone:
        causes.append("the norm, which is not a sum over them as the 1-norm or a BlockNorm is")
    if space.order != 1:
        causes.append(f"the ball's order {space.order:g}")
    listed = ", and by ".join(causes) or "a CVaR, or the support and the norm together"
    return f"{len(maxima)} maxima are coupled by {listed}"


def _packing_rows(region: Region) -> Sequence[tuple[dict[object, float], float]]:
    """The constraints  Σ weight·decision ≤ room  with no negative weight or decision."""
    rows = []
    for condition in (c for c in region.conditions if c.slack.is_affine()):
        for slack in (condition.slack, -condition.slack)[: 1 + condition.is_equality]:
            weights: dict[object, float] = {m[0]: -c for m, c in slack.varying.terms.items()}
            is_signed = all(region.limits(v).low >= 0 for v in slack.variables())
            if is_signed and min(weights.values(), default=0.0) > 0:
                rows.append((weights, slack.constant))
    return rows


def _admits_one(gates: Collection[object], weights: dict[object, float], room: float) -> bool:
    least = min(weights.get(gate, -math.inf) for gate in gates)
    return 2 * least > room * (1 + 1e-6)
