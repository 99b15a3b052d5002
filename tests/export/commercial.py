"""The free wheels of Gurobi, CPLEX and Xpress, which solve small programs for a limited time."""

import importlib
import warnings
from functools import cache

import pytest

_FIRST_USE = {
    "gurobipy": lambda gurobipy: gurobipy.Model().optimize(),
    "cplex": lambda cplex: cplex.Cplex().solve(),
    "xpress": lambda xpress: xpress.problem().optimize(),
}


@cache
def _obstacle(package):
    try:
        module = importlib.import_module(package)
    except ImportError:
        return f"{package} is not installed"
    try:
        with warnings.catch_warnings(action="ignore"):  # Xpress names its licence in one
            _FIRST_USE[package](module)
    except Exception as error:
        return f"{package} has no valid licence: {error}"
    return None


def require(name):
    """Skip the test unless the solver behind this package or interface runs."""
    for package in _FIRST_USE:
        if package.removesuffix("py") in name and (obstacle := _obstacle(package)):
            pytest.skip(obstacle)
