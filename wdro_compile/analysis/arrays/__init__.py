"""Let the scalar analysis read arrays, one generic entry for many.

The entries of an array that differ only in their numbers are a family. One sympy expression stands
for them all. In it, each affine function of the decisions is one symbol, whose form holds a sparse
row per entry. The analysis and the template never see those rows: tiling fills them in, as it does
the samples.
"""
