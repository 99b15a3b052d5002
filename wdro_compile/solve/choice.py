"""Choose how to solve a formulation, from the sizes of its parts.

The choice need not be close. A decomposition that does not pay spends its budget and is dropped.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.backends.highs import DENSE_ROW
from wdro_compile.collector import collector_paused
from wdro_compile.conic.common_forms import with_common_coefficients, with_common_forms
from wdro_compile.conic.cones import ZERO
from wdro_compile.conic.template import Constraint
from wdro_compile.conic.tile import Scope
from wdro_compile.data.chunks import Chunk
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.benders.aggregation import first_split
from wdro_compile.solve.benders.mean_loss import MeanLoss
from wdro_compile.solve.driver import CONE, OVERHEAD, ROW, work_of
from wdro_compile.solve.excesses import baselines
from wdro_compile.solve.free_support import freed_pieces
from wdro_compile.solve.oracles.affine import AffineOracle, affine_oracle
from wdro_compile.solve.oracles.forms import Features
from wdro_compile.solve.oracles.gradient import gradient_oracle
from wdro_compile.solve.oracles.oracle import Oracle
from wdro_compile.solve.oracles.subproblem import subproblem_oracle
from wdro_compile.solve.row_generation import lazy_constraints
from wdro_compile.solve.stand_ins import by_moments

_SOLVES = 8  # that a decomposition takes, counting those of the cutting planes
_LAZY_SIZE = 24 * OVERHEAD  # below which the rounds of row generation cost more than they save
_FEW_SAMPLES = 500
_PATIENCE = 2000  # solves, which a decomposition may take at least if the user asks for one


@dataclass(frozen=True, eq=False)
class Plan:
    """How to solve a formulation.

    Attributes:
        stand_ins: The points that replace the samples of some scopes.
        losses: The summands to decompose. With none, the method is the direct one.
        work: What the whole program would take, which is the budget of a decomposition.
        lazy: The constraints whose rows are added only once they are violated.
    """

    formulation: Formulation
    stand_ins: dict[int, Scope]
    losses: Sequence[MeanLoss] = ()
    work: float = math.inf
    lazy: Mapping[int, int] = field(default_factory=dict)

    @property
    def method(self) -> str:
        return "decomposition" if self.losses else "row generation" if self.lazy else "direct"


@collector_paused()
def chosen(formulation: Formulation, method: str, can_approximate: bool = True) -> Plan:
    """
    Args:
        can_approximate: Whether cuts may stand for a curved loss, whose gap they never quite close.
    """
    stand_ins, is_forced = by_moments(formulation), method == "decomposition"
    direct = Plan(_sparser(formulation, ()), stand_ins)
    sizes = {at: size for at, size in _sizes(direct.formulation).items() if at not in stand_ins}
    total = sum(sizes.values())
    if method == "auto":
        direct = replace(direct, lazy=_lazy(direct.formulation))
    if method == "direct" or not (is_forced or total > _SOLVES * OVERHEAD):
        return direct
    quick = () if is_forced else _quick_in_the_dual(formulation, sizes)
    candidates = [s for s in formulation.single_summands if s.scope in sizes.keys() - quick]
    if not candidates:
        return direct
    # A cut holds every column of its summand, so new ones pay only if they are fewer.
    decisions = set(formulation.columns.values())
    tried = _lifted(formulation, {summand.scope: decisions for summand in candidates})
    losses = []
    for summand in candidates:
        samples, size = formulation.owner(summand.scope).samples, sizes[summand.scope]
        oracle = _oracle(tried, summand, is_forced, can_approximate)
        if oracle and (
            is_forced or _kept(oracle, summand, len(samples)) * size + OVERHEAD / 3 < size
        ):
            losses.append(MeanLoss(summand, samples, oracle))
    if direct.lazy and all(_has_few_samples(loss, direct.lazy) for loss in losses):
        return direct
    spared = sum(sizes[loss.parts.scope] for loss in losses)
    if not losses or not (is_forced or spared > 2 * (total - spared + _size_once(tried))):
        return direct  # what stays whole would be solved again in every round
    work = max(work_of(total), _PATIENCE * OVERHEAD * is_forced)
    return Plan(_sparser(tried, [loss.parts.scope for loss in losses]), stand_ins, losses, work)


def support_is_costly(formulation: Formulation, is_repeated: bool = False) -> bool:
    """Whether to try without the support first. With integers no multipliers could prove that."""
    if any(column.integer for column in formulation.template.columns):
        return False
    singles = formulation.single_summands
    if any(freed_pieces(summand) for summand in formulation.summands if summand not in singles):
        return False
    multipliers = 0
    for summand in singles:
        count = len(formulation.owner(summand.scope).samples)
        pieces = [summand.pieces[at] for at in freed_pieces(summand)]
        shared = sum(len(piece.shared_columns) for piece in pieces)
        multipliers += count * sum(len(piece.columns) for piece in pieces)
        # A few shared ones cost a decomposition little, and a few samples the direct method.
        multipliers += 10 * shared * (shared > 50 and shared * count > 10 * OVERHEAD)
    return multipliers * ROW > 3 * OVERHEAD or (is_repeated and any(map(freed_pieces, singles)))


def whole_size(formulation: Formulation) -> float:
    """What the samples add to the whole program, as so many nonzeros."""
    return sum(_sizes(formulation).values())


def _lazy(formulation: Formulation) -> Mapping[int, int]:
    """The constraints that may wait, if they are most of the program."""
    lazy, forms = lazy_constraints(formulation), formulation.forms
    sizes = [0.0, 0.0]
    for at, constraint in enumerate(formulation.template.constraints if lazy else ()):
        copies = 1 if constraint.scope is None else formulation.copies(constraint.scope)
        columns = [column for row in constraint.rows for column, _ in row.terms]
        in_forms = sum(len(forms[column].terms.values) for column in columns if column in forms)
        if constraint.cone != ZERO:  # most equations define a column, and wait with it
            sizes[at in lazy] += in_forms + copies * (len(columns) + ROW)
    return lazy if sizes[True] > max(_LAZY_SIZE, 2 * sizes[False]) else {}


def _quick_in_the_dual(formulation: Formulation, sizes: Mapping[int, float]) -> list[int]:
    """The scopes with one dense row per sample, which the dual program has as a bounded column.
    It takes many more samples than the row has entries for a decomposition to beat that."""
    scopes = (summand.scope for summand, _ in baselines(formulation) if len(summand.pieces) == 2)
    counts = {scope: formulation.copies(scope) for scope in scopes if scope in sizes}
    lengths = {scope: sizes[scope] / count - ROW for scope, count in counts.items()}
    dense = [scope for scope, length in lengths.items() if length >= DENSE_ROW]
    is_few = sum(counts.values()) < 3 * _FEW_SAMPLES + 10 * sum(lengths.values())
    return dense if is_few else []


def _has_few_samples(loss: MeanLoss, lazy: Collection[int]) -> bool:
    """Whether a decomposition would split them all off, and so do what row generation does."""
    is_lazy = isinstance(loss.oracle, AffineOracle) and loss.parts.pieces[0].epigraph in lazy
    return is_lazy and len(loss.samples) <= _FEW_SAMPLES


def _sparser(formulation: Formulation, decomposed: Collection[int]) -> Formulation:
    """With a column for each long form that the rows of the other scopes share."""
    others = set(range(len(formulation.owners))).difference(decomposed)
    template = with_common_coefficients(formulation.template, dict.fromkeys(others))
    decisions = set(formulation.columns.values())
    # Of two pieces, one is left as a row.
    others -= {summand.scope for summand, _ in baselines(formulation) if len(summand.pieces) == 2}
    return replace(formulation, template=with_common_forms(template, others, decisions))


def _lifted(formulation: Formulation, scopes: dict[int, set[int] | None]) -> Formulation:
    return replace(formulation, template=with_common_coefficients(formulation.template, scopes))


def _sizes(formulation: Formulation) -> dict[int, float]:
    """By scope, the work that its samples add to the whole program."""
    sizes = dict.fromkeys(range(len(formulation.owners)), 0.0)
    bounds = {piece.epigraph for _, piece in baselines(formulation)}
    for at, constraint in enumerate(formulation.template.constraints):
        if constraint.scope is not None and at not in bounds:
            sizes[constraint.scope] += _size(constraint)
    return {scope: size * formulation.copies(scope) for scope, size in sizes.items()}


def _size_once(formulation: Formulation) -> float:
    """The work of the rows that terms hold once for all samples."""
    runs, constraints = formulation.term_constraints.values(), formulation.template.constraints
    own = (constraints[at] for run in runs for at in run)
    return sum(_size(constraint) for constraint in own if constraint.scope is None)


def _size(constraint: Constraint) -> int:
    entries = sum(len({column for column, _ in row.terms}) for row in constraint.rows)
    return entries + (ROW if constraint.cone.is_linear else CONE)


def _oracle(
    formulation: Formulation, summand: SummandParts, is_forced: bool, can_approximate: bool
) -> Oracle | None:
    if affine := affine_oracle(formulation, summand):
        samples, features = formulation.owner(summand.scope).samples, affine.features
        # A piece that is −∞ at some sample has no mean.
        if not features.functions or all(samples.scan(partial(_is_finite, features))):
            return affine
    if not can_approximate:
        return None
    # A pass that calls a solver takes as long as the whole program.
    if any(isinstance(definition.atom, RightHandRecourse) for definition in summand.definitions):
        return gradient_oracle(formulation, summand) if is_forced else None
    gradient = gradient_oracle(formulation, summand)
    return gradient or (subproblem_oracle(formulation, summand) if is_forced else None)


def _kept(oracle: Oracle, summand: SummandParts, count: int) -> float:
    """The work of a decomposition, as a share of that of the summand's whole program."""
    if not isinstance(oracle, AffineOracle):
        # Between pieces the loss has kinks, which the Hessian does not see.
        # Many pieces cost a cut far less than they cost the whole program.
        rounds = 30 / len(summand.pieces) if len(summand.pieces) > 1 else 5
        return rounds * (len(oracle.columns) + 10) / count
    return 0.0 if oracle.multipliers else 2 * min(first_split(oracle), count) / count / oracle.count


def _is_finite(features: Features, chunk: Chunk) -> bool:
    return bool(np.isfinite(features.batch(chunk).data).all())
