"""A compiler for data-driven Wasserstein distributionally robust optimization.

Only the names listed here, and those in `wdro_compile.plots`, are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wdro_compile.ceilings import limits
from wdro_compile.embedding.registration import register as _register_with_pyomo
from wdro_compile.errors import DataError, ModelError, SolveError, WdroError
from wdro_compile.language.affine_bound import affine_bound
from wdro_compile.language.array.declaration import array, parameter
from wdro_compile.language.ball import WassersteinBall
from wdro_compile.language.extrema import Max, Min
from wdro_compile.language.norms import BlockNorm, ScaledNorm
from wdro_compile.language.recourse import recourse
from wdro_compile.language.vector_declaration import vector

if TYPE_CHECKING:
    from wdro_compile.calibration.calibrate import calibrate
    from wdro_compile.calibration.guarantees import a_priori_radius, reliability
    from wdro_compile.data.files import read_samples
    from wdro_compile.embedding.block import WorstCaseBlock
    from wdro_compile.embedding.component_symbols import pyomo_symbols
    from wdro_compile.explain.conjugate import conjugate, support_function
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

# All but the language loads on first use, as it brings the compiler, pandas, Pyomo or joblib along.
_LAZY = {
    "Problem": "problem",
    "Result": "results.result",
    "WorstCaseBlock": "embedding.block",
    "a_priori_radius": "calibration.guarantees",
    "calibrate": "calibration.calibrate",
    "conjugate": "explain.conjugate",
    "evaluate": "problem",
    "pyomo_symbols": "embedding.component_symbols",
    "read_samples": "data.files",
    "reliability": "calibration.guarantees",
    "support_function": "explain.conjugate",
}

_register_with_pyomo()


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(f"{__name__}.plots")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
