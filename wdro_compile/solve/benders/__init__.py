"""Benders decomposition (the L-shaped method) over the samples.

The `master` holds the model with one column in place of each `mean_loss`, bounded from below by
cuts. Stabilised `cutting_planes` find nearly optimal decisions. Scenario `aggregation` then gives
rows of their own to the few samples that the last cut misjudges, which makes the master exact. The
`method` puts the three together, and its `duals` are a worst case of the samples.
"""
