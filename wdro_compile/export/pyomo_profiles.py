"""What is known about particular solvers: what they take, and how to make them accurate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from wdro_compile.tolerances import SOLVER_ACCURACY


@dataclass(frozen=True)
class Profile:
    """A solver's abilities. The defaults assume the best of one that is not listed.

    Attributes:
        family: The solver behind the interface.
        cones: The curved cones that it takes. "quadratic" ones must be written without roots.
        smooth: Whether it needs norms squared all the same, as a root has no derivative at zero.
        is_local: Whether it follows derivatives from a start, and so proves no infeasibility.
        linearises: Whether its search over integers sees a cone through tangent planes.
        options: Those that make it reliable, such as tolerances tighter than its own.
        gaps: Its options for the gap at which a search over integers may stop.
        on_cones: Further options for a program with cones, tried in turn until it gets an answer.
        quiet: Its options against a log that does not pass through `sys.stdout`.
        time_option: Its limit in seconds, where Pyomo's oldest interface does not set that.
        rounds: Whether Pyomo reads its point and its bound from text that has rounded them.
        holds_gil: Whether no other Python thread runs while it solves.
        install: How to get it.
    """

    family: str = ""
    cones: Literal["none", "quadratic", "all"] = "all"
    smooth: bool = False
    integers: bool = True
    is_local: bool = False
    linearises: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    gaps: Mapping[str, float] = field(default_factory=dict)
    on_cones: tuple[Mapping[str, Any], ...] = ({},)
    quiet: Mapping[str, Any] = field(default_factory=dict)
    time_option: str | None = None
    rounds: bool = False
    holds_gil: bool = False
    install: str = "install it with its licence, and put its executable on the PATH"


# SCIP does not see that a perspective is convex. Unless told, it branches on it without end.
_SCIP = {"numerics/feastol": SOLVER_ACCURACY, "constraints/nonlinear/assumeconvex": True}
# Its own gap of zero is never reached on cones, which hold only to within the tolerance.
_SCIP_GAPS = {"limits/gap": 10 * SOLVER_ACCURACY, "limits/absgap": 10 * SOLVER_ACCURACY}
_EXTRA = "pip install 'wdro-compile[scip]'"
_PYSCIPOPT = Profile(
    "scip",
    options=_SCIP,
    gaps=_SCIP_GAPS,
    quiet={"display/verblevel": 0},
    holds_gil=True,
    install=_EXTRA,
)
_GUROBI = Profile(
    "gurobi",
    "quadratic",
    linearises=True,
    options=dict.fromkeys(["FeasibilityTol", "OptimalityTol", "IntFeasTol"], SOLVER_ACCURACY),
    gaps=dict.fromkeys(["MIPGap", "MIPGapAbs"], SOLVER_ACCURACY),
    on_cones=(
        {"BarQCPConvTol": 1e-9},
        {"BarQCPConvTol": 1e-8, "BarHomogeneous": 1, "NumericFocus": 3},
        {"BarQCPConvTol": 1e-7},
    ),
    time_option="TimeLimit",
    install="pip install gurobipy, and check its licence",
)
_CPLEX = Profile(
    "cplex",
    "quadratic",
    linearises=True,
    options=dict.fromkeys(
        (
            "simplex_tolerances_feasibility",
            "simplex_tolerances_optimality",
            "mip_tolerances_integrality",
        ),
        SOLVER_ACCURACY,
    ),
    gaps=dict.fromkeys(["mip_tolerances_mipgap", "mip_tolerances_absmipgap"], SOLVER_ACCURACY),
    on_cones=tuple({"barrier_qcpconvergetol": gap} for gap in (1e-10, 1e-9, 1e-8, 1e-7)),
    time_option="timelimit",
    install='pip install cplex, check its licence, and use the interface "cplex_direct"',
)
_XPRESS = Profile(
    "xpress",
    "quadratic",
    linearises=True,
    options=dict.fromkeys(["feastol", "optimalitytol", "miptol"], SOLVER_ACCURACY),
    gaps={
        **dict.fromkeys(["miprelstop", "mipabsstop"], SOLVER_ACCURACY),
        **dict.fromkeys(["miprelcutoff", "mipaddcutoff"], 0.0),
    },
    on_cones=({"bargapstop": 1e-10}, {"bargapstop": 1e-8}),
    quiet={"outputlog": 0},
    time_option="timelimit",
    install="pip install xpress, and check its licence",
)
_IPOPT = Profile(
    "ipopt",
    smooth=True,
    integers=False,
    is_local=True,
    # It relaxes every bound unless told, which puts its value on the unsafe side.
    options={"tol": SOLVER_ACCURACY, "bound_relax_factor": 0.0, "nlp_scaling_method": "none"},
    on_cones=({}, {"mu_strategy": "adaptive"}, {"mu_init": 100.0}),
    time_option="max_cpu_time",
    install="install Ipopt and put ipopt on the PATH",
)

# The first key that is part of a solver's name applies.
_PROFILES = {
    "scip_direct": _PYSCIPOPT,
    "scip_persistent": _PYSCIPOPT,
    "scip": Profile("scip", options=_SCIP, gaps=_SCIP_GAPS, install=_EXTRA),
    "highs": Profile(
        "highs",
        cones="none",
        options={
            f"{kind}_feasibility_tolerance": SOLVER_ACCURACY for kind in ("primal", "dual", "mip")
        },
        gaps={"mip_rel_gap": SOLVER_ACCURACY, "mip_abs_gap": SOLVER_ACCURACY},
        quiet={"log_to_console": False},
        install="pip install highspy",
    ),
    "glpk": Profile(
        "glpk",
        cones="none",
        options={"nopresol": ""},  # after presolving, it gives no status where there is no optimum
        time_option="tmlim",
        install="install GLPK and put glpsol on the PATH",
    ),
    "cbc": Profile(
        "cbc",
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
    "gurobi_direct_minlp": replace(_GUROBI, cones="all", smooth=True),
    "minlp": Profile(),
    "gurobi": _GUROBI,
    "cplex": _CPLEX,
    "mosek": Profile("mosek", "quadratic"),
    "wdro_compile": Profile("wdro_compile", "quadratic"),
    "xpress": _XPRESS,
    "cyipopt": replace(_IPOPT, quiet={"print_level": 0, "sb": "yes"}),
    "ipopt": _IPOPT,
    "conopt": Profile("conopt", smooth=True, integers=False, is_local=True),
}


def profile_of(name: str) -> Profile:
    return next((known for key, known in _PROFILES.items() if key in name.lower()), Profile())
