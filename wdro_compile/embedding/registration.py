"""Make ourselves known to Pyomo once it is imported, without importing it."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from typing import Any

NAME = "wdro_compile"


def register() -> None:
    _once_imported("pyomo.opt.base.solvers", _add_solver)
    _once_imported("pyomo.core.expr.numeric_expr", _refuse_mixing)


def _add_solver(module: Any) -> None:
    def solver(**options: Any) -> Any:
        from wdro_compile.embedding.solver import Solver

        return Solver(type=NAME, **options)

    doc = "Linear and convex quadratic models with worst-case blocks"
    module.SolverFactory.register(NAME, doc)(solver)


def _refuse_mixing(module: Any) -> None:
    from wdro_compile.embedding.mixing import refuse_mixing

    refuse_mixing(module)


def _once_imported(name: str, action: Callable[[Any], None]) -> None:
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _Watch(name, action))


class _Watch:
    """An import hook that acts on one module after it has run. The usual finders find it."""

    def __init__(self, name: str, action: Callable[[Any], None]) -> None:
        self._name, self._action = name, action
        self._loader: Any = None
        self._is_searching = False

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        if name != self._name or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None:
            self._loader, spec.loader = spec.loader, self
        return spec  # type: ignore[no-any-return]

    def create_module(self, spec: ModuleSpec) -> Any:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
