"""The gradients that reach a batch of solutions, and those that go on to its inputs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import Array


class Upstream(NamedTuple):
    """The gradients of ``(B, K, p)`` ``w``, ``(B, n)`` ``z`` and ``(B,)`` ``objective``."""

    w: Array
    z: Array
    objective: Array


class Gradients(NamedTuple):
    """Those of ``(B, n, p)`` ``X``, ``(B, n)`` ``c`` and ``(B,)`` ``lam`` or ``kappa``."""

    X: Array
    c: Array
    parameter: Array


BackwardPass: TypeAlias = Callable[[Problem, Upstream], Gradients]
"""The backward pass of the method that solved those problems."""
