"""Say why a solve gave no solution."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.slopes import has_second_stage
from wdro_compile.backends.conflict import conflicting
from wdro_compile.backends.solution import Settings
from wdro_compile.language.array.array import Relation
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.terms import WorstOutcome
from wdro_compile.solve import methods
from wdro_compile.solve.benders.duals import Decomposed
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.master import Generated
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import without_copies

_MOST_NAMES = 10
_MOST_CONSTRAINTS = 50
_LONGEST_ENTRY = 200  # characters


class _Suspect(NamedTuple):
    """A constraint of the model with its rows, or else one entry of a stated array's relation."""

    rows: Any
    position: int
    relation: Relation | None = None
    entry: int = 0


def cause(model: Model, status: str) -> str:
    """Why a solve ended with this status, in lines for the user to read."""
    if status == "limit":
        return "the solver reached its limit before it found feasible decisions"
    if status == "unbounded":
        return "the objective improves without end; a bound or a constraint may be missing"
    conflict = _conflict(model)
    is_two_stage = any(
        summand.requirements or any(has_second_stage(piece.loss) for piece in summand.pieces)
        for summand in model.summands
    )
    described = [_described(model, suspect) for suspect in conflict[:_MOST_CONSTRAINTS]]
    if conflict:
        lines = ["these constraints cannot all hold:" if len(conflict) > 1 else "this cannot hold:"]
        lines += [f"  {text}" for text, _ in described]
        if hidden := len(conflict) - len(described):
            lines.append(f"  ... and {hidden} more")
    else:
        lines = ["no decisions keep every function in its domain and every term finite"]
    involved = dict.fromkeys(v for _, variables in described for v in variables)
    assumed = [str(v) for v in involved if v.symbol.is_integer or any(map(math.isfinite, v.domain))]
    if assumed:
        more = ", ..." if len(assumed) > _MOST_NAMES else ""
        lines.append(f"given the assumptions on {', '.join(assumed[:_MOST_NAMES])}{more}")
    if is_two_stage:
        lines.append("note that a second stage must be feasible for every outcome in the support")
    if not conflict and any(map(_is_unlimited, model.reductions.values())):
        lines += [
            "ball.always(...) must hold on the whole support, and that is unbounded",
            "give the ball a bounded support, or order=math.inf for the outcomes near the samples;",
            "or allow rare violations, with ball.max_cvar(excess, 0.05) <= 0",
        ]
    if model.caveats:
        lines.append(f"the true problem may be feasible, as {model.caveats[0]}")
    return "\n".join(lines)


def _is_unlimited(reduction: Reduction) -> bool:
    """Whether it is a worst outcome that may lie arbitrarily far out."""
    space = reduction.space
    if not (isinstance(reduction.term, WorstOutcome) and reduction.radius):
        return False
    uncertain = (v for v in reduction.loss.variables() if v in space.support.coordinates)
    ranges = (space.region.range(Polynomial.of(v), tight=True) for v in uncertain)
    return math.isfinite(space.order) and any(math.isinf(high - low) for low, high in ranges)


def _conflict(model: Model) -> list[_Suspect]:
    """Constraints of an infeasible model that cannot hold together."""
    found = methods.solved(without_copies(model), Settings())
    program = found.master.grown.program if isinstance(found, Decomposed) else found.tiling.program
    program = found.program if isinstance(found, Generated) else program
    suspects = list(_suspects(model, found))
    return [suspects[at] for at in conflicting(program, [s.rows for s in suspects], solve_program)]


def _suspects(model: Model, found: Solved) -> Iterator[_Suspect]:
    """The rows of each entry of what the user stated. The compiler's own rows always stay."""
    declaration, starts = model.declaration, found.tiling.constraint_starts
    runs = found.formulation.constraints
    whole = [slice(starts[run.start], starts[run.stop]) for run in runs]
    if declaration.statement is None:
        yield from (_Suspect(rows, position) for position, rows in enumerate(whole))
        return
    for stated, places in zip(declaration.statement.constraints, declaration.places, strict=True):
        for position, family in places:
            relation, run = stated if isinstance(stated, Relation) else None, runs[position]
            if family.size == 1:
                yield _Suspect(whole[position], position, relation, int(family.positions[0]))
                continue
            firsts, counts = starts[run.start : run.stop], np.diff(starts[run.start : run.stop + 1])
            for at, entry in enumerate(family.positions.tolist()):
                # A row that is the same in all entries exists once, and counts as the first's.
                yield _Suspect((firsts + at)[counts > at], position, relation, entry)


def _described(model: Model, suspect: _Suspect) -> tuple[str, list[Variable]]:
    """It in the user's own symbols, and its decisions."""
    if (relation := suspect.relation) is None:
        condition = model.constraints[suspect.position]
        return str(condition.source), list(condition.slack.variables())
    slack = relation.slack
    (entry,) = Relation(slack.ravel()[suspect.entry], relation.is_equality)
    text = textwrap.shorten(str(entry.lhs), _LONGEST_ENTRY, placeholder=" ...")
    text += f" {entry.rel_op} {float(entry.rhs):.8g}"
    if slack.shape:
        text += f"  (entry [{', '.join(map(str, slack.axes.index(suspect.entry)))}])"
    symbols = sorted((s for s in entry.free_symbols if not is_parameter(s)), key=str)
    return text, [Variable(symbol, DECISION) for symbol in symbols]
