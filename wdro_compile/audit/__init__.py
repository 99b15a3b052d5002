"""Check an answer against the user's own expressions, before it is reported.

Each check compares floats first, which is quick. What they leave in doubt is evaluated again in
intervals, and only a mismatch that no rounding or tolerance explains is an error.
"""
