"""Solve a model with many samples through small programs over cells of samples.

`reading` finds the `affine` stages, which allow it. `start` finds nearly optimal decisions with
`cuts`, and proves nothing. Each of the `rounds` then solves a `master` over the `cells` of a
`partition` for a lower bound, asks the `oracle` for an upper one, and refines the `relaxation`.
Where a support binds, a `bundle` of cuts from the samples' best `steps` replaces the cells.
A model with `curved` stages takes a method of its own.
"""
