"""Every tolerance that more than one file needs, with its reason. All are relative."""

# A sum this small beside its terms is zero. Floats keep 16 digits, and long sums lose two.
CANCELLATION = 1e-14
# What HiGHS and Clarabel are asked for on a scaled program. Nothing finer can be read off them.
SOLVER_ACCURACY = 1e-9
# The gap at which a decomposition stops unless the user sets another: a tenth of what is promised.
OPTIMALITY_GAP = 1e-7
