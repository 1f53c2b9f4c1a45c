"""Compile the portable Newton method with Numba, for small problems on the CPU.

Each portable function is copied into a namespace in which its names mean compiled functions,
and those of ``arrays.py`` mean their twins. The originals stay as they are, for torch.
"""

import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import torch
from numba.core import event

from rsvm_torch import certificate, loss, problem
from rsvm_torch.certificate import Certified
from rsvm_torch.problem import Problem, Settings
from rsvm_torch.solvers import (
    conjugate_gradient,
    hessian,
    kernels,
    linear_system,
    newton,
    rank,
    smoothing,
)
from rsvm_torch.solvers.threads import one_blas_thread

SOURCES = (
    loss,
    certificate,
    smoothing,
    rank,
    hessian,
    conjugate_gradient,
    linear_system,
    newton,
    kernels,
)
# Numba optimises a function again inside each caller, so the top of the call tree is flattened.
INLINED = ("minimize", "_newton_direction", "solve_small", "_step_length", "_paired")
INNER: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


def _compiled_functions() -> dict[str, Any]:
    functions: dict[str, Any] = {}
    namespaces = [dict(vars(module)) for module in SOURCES]
    for module, namespace in zip(SOURCES, namespaces, strict=True):
        for name, member in inspect.getmembers(module, inspect.isfunction):
            if member.__module__ == module.__name__:
                options: dict[str, Any] = INNER | {
                    "inline": "always" if name in INLINED else "never"
                }
                functions[name] = numba.njit(**options)(
                    FunctionType(member.__code__, namespace, name)
                )
    functions["solve_system"] = functions["solve_small"]
    for namespace in namespaces:
        namespace.update(functions)
    return functions


class _Notice(event.Listener):
    """Explain the wait when the cache is empty."""

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is _entry:
            logging.getLogger("rsvm_torch").warning(
                "rsvm_torch is compiling its solver. This happens once, and takes up to a minute."
            )

    def on_end(self, compilation: Any) -> None:
        pass


def _cached_entry() -> Callable[..., Any]:
    # Numba's cache notices a change in this file alone, but its key includes closure variables.
    source = b"".join(Path(inspect.getfile(module)).read_bytes() for module in (*SOURCES, problem))
    digest = int(hashlib.sha256(source).hexdigest()[:15], 16)

    def entry(X: Any, y: Any, c: Any, blank: Any, form: Any, limits: Any) -> Any:
        one = Problem(X, y, c, blank, form[0], form[1], form[2], None)
        found, n_iter = _minimize(one, Settings(*limits), None, None)
        return found[:], n_iter, digest

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(entry)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(**options)(entry)


_minimize = _compiled_functions()["minimize"]
_entry = _cached_entry()
event.register("numba:compile", _Notice())


def minimize(one: Problem, settings: Settings) -> tuple[Certified, int]:
    """``newton.minimize`` in machine code, with the interpreter lock released."""
    data = [tensor.contiguous().numpy() for tensor in (one.X, one.y, one.c, one.blank)]
    with one_blas_thread():
        found, n_iter, _ = _entry(*data, (one.budgeted, one.lam, one.budget), tuple(settings))
    return Certified._make((*map(torch.from_numpy, found[:4]), *found[4:])), n_iter
