"""A compiler for data-driven Wasserstein distributionally robust optimization.

Only the names listed here are public. The subpackages are its internals.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wdro_compile.ceilings import limits
from wdro_compile.errors import DataError, ModelError, SolveError, WdroError
from wdro_compile.language.ball import WassersteinBall
from wdro_compile.language.extrema import Max, Min
from wdro_compile.language.norms import BlockNorm, ScaledNorm
from wdro_compile.language.recourse import recourse
from wdro_compile.language.vector import vector
from wdro_compile.problem import Problem, evaluate
from wdro_compile.results.result import Result

if TYPE_CHECKING:
    from wdro_compile.data.files import read_samples

__all__ = [
    "BlockNorm",
    "DataError",
    "Max",
    "Min",
    "ModelError",
    "Problem",
    "Result",
    "ScaledNorm",
    "SolveError",
    "WassersteinBall",
    "WdroError",
    "evaluate",
    "limits",
    "read_samples",
    "recourse",
    "vector",
]

# These load on first use, as most of them bring pandas, Pyomo or joblib along.
_LAZY = {
    "WorstCaseBlock": "embedding.block",
    "a_priori_radius": "calibration.guarantees",
    "calibrate": "calibration.calibrate",
    "conjugate": "explain.conjugate",
    "pyomo_symbols": "embedding.symbols",
    "read_samples": "data.files",
    "reliability": "calibration.guarantees",
    "support_function": "explain.conjugate",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
