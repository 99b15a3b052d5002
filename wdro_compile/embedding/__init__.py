"""Worst-case terms as blocks of a Pyomo model that already exists."""
