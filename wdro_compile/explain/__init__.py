"""Derivations, conjugates and support functions, written out for people."""
