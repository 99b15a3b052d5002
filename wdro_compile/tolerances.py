"""Every tolerance that more than one file needs, with its reason. All are relative."""

# A sum this small beside its terms is zero. Floats keep 16 digits, and long sums lose two.
CANCELLATION = 1e-14
# What HiGHS and Clarabel are asked for on a scaled program. Nothing finer can be read off them.
SOLVER_ACCURACY = 1e-9
# The gap at which a decomposition stops unless the user sets another: a tenth of what is promised.
OPTIMALITY_GAP = 1e-7
# By which decisions, as a solver returns them, may miss a constraint once they are fixed.
DECISION_ACCURACY = 1e-7
# A distance this near the radius counts as equal to it, as a solver finds it no better.
RADIUS_TIE = 1e-7
# The margin that stands for ">" in a chance constraint: more than a solver may miss a row by.
STRICT_MARGIN = 2e-7
