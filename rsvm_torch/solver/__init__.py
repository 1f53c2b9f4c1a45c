"""The checked problem, the certificate of a solution, and the methods in ``native`` and ``conic``.

Those are entered here: solve, differentiate, and refine by a descent.
"""

from rsvm_torch.solver.differentiation import LAYER_SOLVERS, Pullback, differentiate
from rsvm_torch.solver.dispatch import SOLVERS, solve, solve_reproducibly
from rsvm_torch.solver.native.descent import Descent

__all__ = [
    "LAYER_SOLVERS", "SOLVERS", "Descent", "Pullback", "differentiate", "solve",
    "solve_reproducibly",
]  # fmt: skip
