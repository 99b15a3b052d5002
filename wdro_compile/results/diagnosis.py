"""Say why a solve gave no solution."""

import math

from wdro_compile.analysis.model import Model
from wdro_compile.solve import methods

_MOST_NAMES = 10


def cause(model: Model, status: str) -> str:
    """Why a solve ended with this status, in lines for the user to read."""
    if status == "limit":
        return "the solver reached its limit before it found feasible decisions"
    if status == "unbounded":
        return "the objective improves without end; a bound or a constraint may be missing"
    conflict = methods.conflict(model)
    has_second_stage = model.has_open_recourse or any(
        summand.requirements for summand in model.summands
    )
    if conflict:
        lines = ["these constraints cannot all hold:" if len(conflict) > 1 else "this cannot hold:"]
        lines += [f"  {condition.source}" for condition in conflict]
    else:
        lines = ["no decisions keep every function in its domain and every term finite"]
    involved = dict.fromkeys(v for condition in conflict for v in condition.slack.variables())
    assumed = [str(v) for v in involved if v.symbol.is_integer or any(map(math.isfinite, v.domain))]
    if assumed:
        more = ", ..." if len(assumed) > _MOST_NAMES else ""
        lines.append(f"given the assumptions on {', '.join(assumed[:_MOST_NAMES])}{more}")
    if has_second_stage:
        lines.append("note that a second stage must be feasible for every outcome in the support")
    if model.caveats:
        lines.append(f"the true problem may be feasible, as {model.caveats[0]}")
    return "\n".join(lines)
