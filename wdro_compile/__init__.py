"""A compiler for data-driven Wasserstein distributionally robust optimization.

Only the names listed here, and those in `wdro_compile.plots`, are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wdro_compile.ceilings import limits
from wdro_compile.collector import collector_paused as _collector_paused
from wdro_compile.embedding.registration import register as _register_with_pyomo
from wdro_compile.errors import DataError, ModelError, SolveError, WdroError

if TYPE_CHECKING:
    from wdro_compile.calibration.calibrate import calibrate
    from wdro_compile.calibration.guarantees import a_priori_radius, reliability
    from wdro_compile.data.files import read_samples
    from wdro_compile.embedding.block import WorstCaseBlock
    from wdro_compile.embedding.component_symbols import pyomo_symbols
    from wdro_compile.explain.conjugate import conjugate, support_function
    from wdro_compile.language.affine_bound import affine_bound
    from wdro_compile.language.array.declaration import array, parameter
    from wdro_compile.language.ball import WassersteinBall
    from wdro_compile.language.extrema import Max, Min
    from wdro_compile.language.norms import BlockNorm, ScaledNorm
    from wdro_compile.language.recourse import recourse
    from wdro_compile.language.vector_declaration import vector
    from wdro_compile.problem import Problem, evaluate
    from wdro_compile.results.result import Result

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
    "WorstCaseBlock",
    "a_priori_radius",
    "affine_bound",
    "array",
    "calibrate",
    "conjugate",
    "evaluate",
    "limits",
    "parameter",
    "pyomo_symbols",
    "read_samples",
    "recourse",
    "reliability",
    "support_function",
    "vector",
]

# These load on first use, as they bring sympy, the compiler, pandas, Pyomo or joblib along.
_LAZY = {
    "BlockNorm": "language.norms",
    "Max": "language.extrema",
    "Min": "language.extrema",
    "Problem": "problem",
    "Result": "results.result",
    "ScaledNorm": "language.norms",
    "WassersteinBall": "language.ball",
    "WorstCaseBlock": "embedding.block",
    "a_priori_radius": "calibration.guarantees",
    "affine_bound": "language.affine_bound",
    "array": "language.array.declaration",
    "calibrate": "calibration.calibrate",
    "conjugate": "explain.conjugate",
    "evaluate": "problem",
    "parameter": "language.array.declaration",
    "pyomo_symbols": "embedding.component_symbols",
    "read_samples": "data.files",
    "recourse": "language.recourse",
    "reliability": "calibration.guarantees",
    "support_function": "explain.conjugate",
    "vector": "language.vector_declaration",
}

_register_with_pyomo()


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(f"{__name__}.plots")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _collector_paused():
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
