"""What is known about particular solvers: what they take, and how to make them accurate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from wdro_compile.tolerances import SOLVER_ACCURACY


@dataclass(frozen=True)
class Profile:
    """A solver's abilities. The defaults assume the best of one that is not listed.

    Attributes:
        cones: The curved cones that it takes. "quadratic" ones must be written without roots.
        smooth: Whether it needs derivatives everywhere, which the root in a norm lacks at zero.
        options: Those that make it reliable, such as tolerances tighter than its own.
        gaps: Its options for the gap at which a search over integers may stop.
        time_option: Its limit in whole seconds, where Pyomo's oldest interface does not set that.
        rounds: Whether Pyomo reads its point and its bound from text that has rounded them.
        holds_gil: Whether no other Python thread runs while it solves.
        install: How to get it.
    """

    cones: Literal["none", "quadratic", "all"] = "all"
    smooth: bool = False
    integers: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)
    gaps: Mapping[str, float] = field(default_factory=dict)
    time_option: str | None = None
    rounds: bool = False
    holds_gil: bool = False
    install: str = "install it with its licence, and put its executable on the PATH"


# SCIP does not see that a perspective is convex. Unless told, it branches on it without end.
_SCIP = {"numerics/feastol": SOLVER_ACCURACY, "constraints/nonlinear/assumeconvex": True}
# Its own gap of zero is never reached on cones, which hold only to within the tolerance.
_SCIP_GAPS = {"limits/gap": 10 * SOLVER_ACCURACY, "limits/absgap": 10 * SOLVER_ACCURACY}
_EXTRA = "pip install 'wdro-compile[scip]'"
_PYSCIPOPT = Profile(options=_SCIP, gaps=_SCIP_GAPS, holds_gil=True, install=_EXTRA)
_GUROBI = dict.fromkeys(["FeasibilityTol", "OptimalityTol", "IntFeasTol"], SOLVER_ACCURACY)
_GUROBI_GAPS = {"MIPGap": SOLVER_ACCURACY}

# The first key that is part of a solver's name applies.
_PROFILES = {
    "scip_direct": _PYSCIPOPT,
    "scip_persistent": _PYSCIPOPT,
    "scip": Profile(options=_SCIP, gaps=_SCIP_GAPS, install=_EXTRA),
    "highs": Profile(
        cones="none",
        options={
            f"{kind}_feasibility_tolerance": SOLVER_ACCURACY for kind in ("primal", "dual", "mip")
        },
        gaps={"mip_rel_gap": SOLVER_ACCURACY, "mip_abs_gap": SOLVER_ACCURACY},
        install="pip install highspy",
    ),
    "glpk": Profile(
        cones="none",
        options={"nopresol": ""},  # after presolving, it gives no status where there is no optimum
        time_option="tmlim",
        install="install GLPK and put glpsol on the PATH",
    ),
    "cbc": Profile(
        cones="none",
        options={
            "primalTolerance": SOLVER_ACCURACY,
            "dualTolerance": SOLVER_ACCURACY,
            "integerTolerance": SOLVER_ACCURACY,
            "increment": SOLVER_ACCURACY,
        },
        rounds=True,
        install="install CBC and put cbc on the PATH",
    ),
    "minlp": Profile(),
    "gurobi": Profile("quadratic", options=_GUROBI, gaps=_GUROBI_GAPS, time_option="TimeLimit"),
    "cplex": Profile(
        "quadratic", gaps={"mip_tolerances_mipgap": SOLVER_ACCURACY}, time_option="timelimit"
    ),
    "mosek": Profile("quadratic"),
    "xpress": Profile("quadratic"),
    "ipopt": Profile(smooth=True, integers=False, options={"tol": SOLVER_ACCURACY}),
    "conopt": Profile(smooth=True, integers=False),
}


def profile_of(name: str) -> Profile:
    return next((known for key, known in _PROFILES.items() if key in name.lower()), Profile())
