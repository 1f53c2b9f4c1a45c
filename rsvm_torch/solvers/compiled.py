"""Compile the portable Newton method with Numba, for small problems on the CPU.

Each portable function is copied into one namespace in which its names mean compiled functions,
and those of ``arrays.py`` mean their twins. The originals stay as they are, for torch.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import torch

from rsvm_torch import certificate, loss, problem
from rsvm_torch.certificate import Certified
from rsvm_torch.problem import Problem, Settings
from rsvm_torch.solvers import hessian, kernels, linear_system, newton, rank, smoothing
from rsvm_torch.solvers.threads import one_blas_thread

SOURCES = (loss, certificate, smoothing, rank, hessian, linear_system, newton, kernels)
# Numba optimises a function again inside each caller, so the top of the call tree is flattened.
INLINED = ("minimize", "_newton_direction", "solve_directly", "_step_length", "_paired")
INNER = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def _compiled_namespace() -> dict[str, Any]:
    namespace: dict[str, Any] = {}
    for module in SOURCES:
        namespace.update(vars(module))
    for module in SOURCES:
        for name, member in inspect.getmembers(module, inspect.isfunction):
            if member.__module__ == module.__name__:
                copy = FunctionType(member.__code__, namespace, name)
                inline = "always" if name in INLINED else "never"
                namespace[name] = numba.njit(inline=inline, **INNER)(copy)
    namespace["solve_system"] = namespace["solve_directly"]
    return namespace


def _cached_entry() -> Callable[..., Any]:
    # Numba's cache notices a change in this file alone, but its key includes closure variables.
    source = b"".join(Path(inspect.getfile(module)).read_bytes() for module in (*SOURCES, problem))
    digest = int(hashlib.sha256(source).hexdigest()[:15], 16)

    def entry(X: Any, y: Any, c: Any, blank: Any, form: Any, limits: Any) -> Any:
        one = Problem(X, y, c, blank, form[0], form[1], form[2], None)
        found, n_iter = _minimize(one, Settings(*limits), None, None)
        return found[:], n_iter, digest

    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(entry)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(**options)(entry)


_minimize = _compiled_namespace()["minimize"]
_entry = _cached_entry()


def minimize(one: Problem, settings: Settings) -> tuple[Certified, int]:
    """``newton.minimize`` in machine code, with the interpreter lock released."""
    data = [tensor.contiguous().numpy() for tensor in (one.X, one.y, one.c, one.blank)]
    with one_blas_thread():
        found, n_iter, _ = _entry(*data, (one.budgeted, one.lam, one.budget), tuple(settings))
    return Certified._make((*map(torch.from_numpy, found[:4]), *found[4:])), n_iter
