"""Solve a model with curved stages by cuts in the few columns that all samples share.

Once those columns are fixed, the samples are independent. A stage's mean loss and its `tangents`
then come chunk by chunk, from `formulas` where its atoms have gradients and from `subproblems`
elsewhere. The `descent` collects them in a master, which is a `sketch` of the model.
"""
