"""What each generated component is, in the notation of Mohajerin Esfahani and Kuhn."""

import re

_VARIABLES = {
    # Program (11)
    "transport_price": "λ, the price of moving a unit of mass by a unit of distance",
    "sample_loss": "s[i], the worst loss that sample i can reach, net of transport",
    "threshold": "τ, the threshold of the CVaR",
    "support_multiplier": "γ, the multipliers of the support's constraints",
    "piece_multiplier": "θ, the multipliers of the constraints that define a piece",
    "steepness": "a bound on the dual norm ‖z‖∗ of a slope",
    "slope_size": "a bound on |z[j]|, for the dual of an ∞-norm",
    "gain": "what moving up a slope earns net of transport, over p − 1, for an order p > 1",
    "share": "μ ≥ ‖a‖∗²/λ, for a squared piece whose root has the slope a",
    "square": "r²/(1 − μ), the worst case of a squared piece whose root is r at sample i",
    "second_stage": "y, the decisions of the second stage",
    "auxiliary": "the value of a function in the model, or of a part of one",
    "worst_outcome": "the largest excess at any outcome, for a constraint that must always hold",
    # Chance constraints
    "given_up": "1 if sample i may be unsafe",
    "distance_level": "t, the distance from the unsafe set beyond which a sample counts no more",
    "shortfall": "r[i], by how much the distance of sample i from the unsafe set is below t",
    # Program (13)
    "mass": "α[i, k] times the weight of sample i: the mass that it gives to piece k",
    "displacement": "q[i, k] times the weight of sample i: that mass times its move",
    "distance": "‖q[i, k]‖ times the weight of sample i, under an ∞-norm",
    "zero": "the number 0, for rows that would have no variable",
}
_CONSTRAINTS = {
    # Program (11)
    "constraint": "the constraints of the problem, in their order",
    "epigraph": "s[i] is at least the worst case of piece k around sample i",
    "dual_norm": "‖z‖∗ ≤ λ, for the slope z of each piece",
    "dual_norm_total": "‖z‖₁ ≤ λ, for the slope z of each piece under an ∞-norm",
    "lipschitz": "κ ≤ λ, for the steepness κ of a convex loss (Theorem 6.3)",
    "conjugate": "the domain of the conjugate of a piece",
    "graph": "the graphs of the functions in the model",
    "cone": "the cones of the dual norm ‖z‖∗ ≤ λ, of curved functions and of their conjugates",
    "requirement": "a second stage is feasible, or a constraint holds, wherever mass can go",
    "epigraph_bound": "each auxiliary epigraph variable bounds its entry of a function",
    "second_stage_constraint": "the constraints of the second stage",
    # Chance constraints
    "sample_quota": "the samples that are given up weigh at most α",
    "budget": "α·t ≥ ε + the mean of r[i]: making a mass α unsafe costs at least the radius",
    "distance": "sample i lies at least t − r[i] from each unsafe half-space, unless given up",
    "no_distance": "t − r[i] ≤ 0 for a sample that is given up",
    "quantile": "the least safe sample beyond the share α lies at least t from each half-space",
    # Program (13)
    "transport_budget": "the cost of all displacements q is at most the radius ε",
    "total_mass": "the shares α[i, k] of sample i sum to 1",
    "support": "each atom, sample i moved by q[i, k]/α[i, k], lies in the support",
    "upper_limit": "an upper bound that lies below its variable's lower bound",
    "link": "the block's own variable for a symbol equals what the symbol is bound to",
}
# By pattern, for the parts of arrays, which are numbered in their names.
_NUMBERED = {
    r"constraint(\d+)": "the entries of constraint {} of the problem, counted from 0",
    r"epigraph\d+": "bounds on the entries of a function or of an array of terms",
    r"form\d+": "an affine function of the decisions, which every sample would otherwise repeat",
    r"(form\d+)_definition": "the definition of `{}`",
}
# By suffix, for the parts that dualising and lowering derive from another part.
_DERIVED_VARIABLES = {
    "_lower_dual": "the multipliers of the lower bounds of `{}`",
    "_upper_dual": "the multipliers of the upper bounds of `{}`",
    "_dual": "the multipliers of `{}` in program (11)",
    "_entry": "the entries of the cones in `{}`",
}
_DERIVED_CONSTRAINTS = {
    "_dual_cone": "the multipliers of `{}` in program (11) lie in the dual cone",
    "_dual": "the Lagrangian of program (11) is stationary in `{}`",
    "_link": "the definitions of the entries of the cones in `{}`",
}


def describe(name: str, is_variable: bool) -> str | None:
    """The doc of a generated variable or constraint."""
    if known := (_VARIABLES if is_variable else _CONSTRAINTS).get(name):
        return known
    for pattern, doc in _NUMBERED.items():
        if found := re.fullmatch(pattern, name):
            return doc.format(*found.groups())
    for suffix, doc in (_DERIVED_VARIABLES if is_variable else _DERIVED_CONSTRAINTS).items():
        if name.endswith(suffix):
            return doc.format(name.removesuffix(suffix))
    return None
