"""The front door to the solvers: solve, differentiate, and refine by a descent."""

from rsvm_torch.solvers.differentiation import LAYER_SOLVERS, Pullback, differentiate
from rsvm_torch.solvers.dispatch import SOLVERS, solve, solve_reproducibly
from rsvm_torch.solvers.native.descent import Descent
from rsvm_torch.solvers.native.row_losses import NARROW, WIDE, RowLoss, bounded_loss, logistic_loss

__all__ = [
    "LAYER_SOLVERS", "NARROW", "SOLVERS", "WIDE", "Descent", "Pullback", "RowLoss", "bounded_loss",
    "differentiate", "logistic_loss", "solve", "solve_reproducibly",
]  # fmt: skip
