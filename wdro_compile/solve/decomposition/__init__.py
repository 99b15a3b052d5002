"""Solve a model with many samples through small programs over cells of samples.

`affine` reads the stages that allow it. `start` finds nearly optimal decisions with `cuts`, and
proves nothing. `method` then solves a `master` over the `cells` of a `partition` for a lower bound,
asks the `oracle` for an upper one, and splits cells by `refinement` until the two meet.
"""
