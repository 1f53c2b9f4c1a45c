"""The front door to the solvers: solve, differentiate, and refine by a descent."""

from rsvm_torch.solvers.differentiation import LAYER_SOLVERS, Pullback, differentiate
from rsvm_torch.solvers.dispatch import SOLVERS, solve, solve_reproducibly
from rsvm_torch.solvers.native.descent import Descent

__all__ = [
    "LAYER_SOLVERS", "SOLVERS", "Descent", "Pullback", "differentiate", "solve",
    "solve_reproducibly",
]  # fmt: skip
