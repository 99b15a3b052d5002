"""Narrow the cells of covered losses where the worst case lies, and bound them from both sides.

The multipliers weigh each cell's error by what it may cost the objective. The last cover, taken
from below, gives a relaxation, whose optimum is the other bound.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.analysis.covers import first_pieces
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import with_summands
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.backends.integers import solved_with_fixed
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import WorstOutcome
from wdro_compile.pieces.covered import Cover, CoveredPiece, Ridge
from wdro_compile.pieces.piece import Piece
from wdro_compile.pieces.sample import SamplePiece
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.solved import Solved

Solve = Callable[[Model, Settings], Solved]

_CLOSE = 1e-5  # of the size of the functions where the mass lies
_MOST_ROUNDS = 12
_MOST_ADDED = 600  # cells
_MOST_COPIES = 8000  # cells times samples
_FEW_CELLS = 24  # that a cover may have however many the samples are
_SHARED_CELLS = 200  # likewise, where the samples share multipliers and so can be decomposed


@dataclass(frozen=True)
class _Doubt:
    """What the error of one function on one cell may cost, and the function's own size there."""

    piece: CoveredPiece
    ridge: Ridge
    cost: float
    size: float


def is_covered(model: Model) -> bool:
    return any(_covered(model))


def solve_covered(model: Model, settings: Settings, solve: Solve) -> Outcome:
    remaining = settings.countdown()
    model, best = refined(model, settings, solve)
    outcome, relaxation = best.outcome(), _from_below(model)
    if outcome.objective is not None and not relaxation.caveats:
        with suppress(SolveError):
            solved = solve(relaxation, remaining())
            found = solved.solution
            is_closed = found.bound is None and found.status == "optimal" and not solved.caveat
            return replace(outcome, relaxed=found.objective if is_closed else found.bound)
    return outcome


def refined(model: Model, settings: Settings, solve: Solve) -> tuple[Model, Solved]:
    """The last cover that could be solved in the time given, and its solution."""
    remaining, most = settings.countdown(), _most_cells(model)
    model = _coarsened(model, most)
    cells = [piece for _, piece in _covered(model)]
    least = _FEW_CELLS * len({piece.cover for piece in cells})
    room = min(max(most, least) - len(cells), _MOST_ADDED)
    best = solve(model, settings)
    with suppress(SolveError):
        for _ in range(_MOST_ROUNDS):
            guide = best
            if best.solution.status == "infeasible":  # perhaps only by the errors
                guide = solve(_from_below(model), remaining())
            if guide.solution.status != "optimal":
                break
            masses = _masses(best, remaining()) if guide is best else {}
            doubts, closeness = _doubts(model, guide, masses), _CLOSE * (guide is best)
            if not (changes := _narrowed(doubts, closeness, room)):
                break
            room -= sum(len(parts) - 1 for parts in changes.values())
            finer = _replaced(model, changes)
            found = solve(finer, remaining())
            if found.solution.status not in ("optimal", best.solution.status):
                break
            model, best = finer, found
    return model, best


def _covered(model: Model) -> Iterator[tuple[Reduction, CoveredPiece]]:
    for reduction in model.reductions.values():
        pieces = (piece for summand in reduction.summands for piece in summand.pieces)
        yield from ((reduction, piece) for piece in pieces if isinstance(piece, CoveredPiece))


def _most_cells(model: Model) -> int:
    """As many as leave a program that is solved in seconds."""
    counts = []
    for reduction in model.reductions.values():
        for summand in reduction.summands:
            for piece in [p for p in summand.pieces if isinstance(p, CoveredPiece)][:1]:
                is_light = piece.box(reduction.space, summand.coordinates) is not None
                counts.append(max(_MOST_COPIES // len(reduction.samples), _SHARED_CELLS * is_light))
    return min(counts)


def _coarsened(model: Model, most: int) -> Model:
    """With a quarter of the cells that are allowed, so that the rest can go where they matter."""
    covers: dict[Cover, list[Piece]] = {}
    for _, piece in _covered(model):
        covers.setdefault(piece.cover, []).append(piece)
    changes: dict[Piece, Iterable[Piece]] = {}
    for cover, pieces in covers.items():
        if len(pieces) > (share := max(most // len(covers), _FEW_CELLS) // 4):
            changes |= dict.fromkeys(pieces, ()) | {pieces[0]: first_pieces(cover, share)}
    return _replaced(model, changes)


def _masses(solved: Solved, settings: Settings) -> Mapping[Piece, float]:
    """What the objective gains per unit by which a piece rises. Empty if that is not known."""
    solution, program = solved.solution, solved.tiling.program
    if solution.duals is None and solution.values is not None and solved.method == "direct":
        again = partial(solve_program, settings=Settings(time_limit=settings.time_limit))
        solution = solved_with_fixed(program, program.integer, solution.values, again)
    if solution.duals is None:
        return {}
    solved, masses = replace(solved, solution=solution), dict[Piece, float]()
    for term, reduction in solved.formulation.model.reductions.items():
        own = zip(reduction.summands, solved.formulation.terms[term].summands, strict=False)
        for summand, parts in own:
            if any(isinstance(piece, CoveredPiece) for piece in summand.pieces):
                masses.update(zip(summand.pieces, solved.total_masses(parts).tolist(), strict=True))
    return masses


def _doubts(model: Model, solved: Solved, masses: Mapping[Piece, float]) -> list[_Doubt]:
    decisions = Points({v: np.array([x]) for v, x in solved.outcome().decisions.items()}, 1)
    doubts = []
    for _, piece in _covered(model):
        for ridge, error in piece.errors():
            stake = masses.get(piece, 1.0) * abs(float(decisions.value(ridge.weight)[0]))
            part = piece.cell[ridge.form]
            slope, intercept, _ = ridge.curve.band(part)
            size = min(max(abs(slope * z + intercept) for z in part), ridge.curve.spread)
            doubts.append(_Doubt(piece, ridge, stake * error, stake * size))
    return doubts


def _narrowed(doubts: list[_Doubt], closeness: float, room: int) -> dict[Piece, list[CoveredPiece]]:
    """Quarters in the place of the cells that cost most, unless all together cost little."""
    allowed, left = closeness * sum(d.size for d in doubts), sum(d.cost for d in doubts)
    changes: dict[Piece, list[CoveredPiece]] = {}
    # Stopping well below what is allowed leaves a margin for mass that moves on.
    target = max(allowed / 4, left / 100)
    for doubt in sorted(doubts, key=lambda d: -d.cost) if left > allowed else ():
        parts = changes.get(doubt.piece, [doubt.piece])
        if left <= target or (room := room - 3 * len(parts)) < 0:
            break
        for _ in range(2):
            parts = [half for part in parts for half in part.halves(doubt.ridge)]
        changes[doubt.piece], left = parts, left - doubt.cost
    return {piece: parts for piece, parts in changes.items() if len(parts) > 1}


def _from_below(model: Model) -> Model:
    changes: dict[Piece, list[Piece]] = {}
    covers = set()
    for reduction, piece in _covered(model):
        changes[piece] = piece.from_below()
        is_expected = not isinstance(reduction.term, WorstOutcome)
        if is_expected and piece.cover not in covers and not piece.cover.domain:
            covers.add(piece.cover)
            changes[piece].append(SamplePiece(piece.cover.loss))  # mass that stays has no error
    return _replaced(model, changes)


def _replaced(model: Model, changes: Mapping[Piece, Iterable[Piece]]) -> Model:
    return with_summands(model, lambda _reduction, _number, summand: summand.replacing(changes))
