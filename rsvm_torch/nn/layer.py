"""The solver as a differentiable ``torch.nn.Module``."""

from typing import Any

from numpy.typing import ArrayLike
from torch import Tensor, nn

from rsvm_torch.migrations import modules as migrations
from rsvm_torch.nn.differentiable import differentiable_solve, warn_if_w_is_zero
from rsvm_torch.nn.state import uncompiled
from rsvm_torch.solver import LAYER_SOLVERS
from rsvm_torch.solver.problem import Settings, check_parameter, check_settings
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.checks import require_choice, require_count


class ConicSVMLayer(nn.Module):
    """Solve the conic SVM on its input, as ``solve`` does, with gradients.

    ``w``, ``z`` and ``objective`` are differentiable once, in ``X``, ``sample_weight`` and a tensor
    ``lam`` or ``kappa``; a second derivative raises. The solve runs in float64, and the results
    have the precision of ``X``. A problem whose status is not ``"optimal"`` passes no gradient on.
    The layer warns if ``lam`` is so small that ``w`` is zero.

    Args:
        lam: the penalty, a number or a tensor. Give this or ``kappa``; a call may replace it.
        kappa: the budget, likewise.
        solver: ``"auto"`` (native) or ``"cvxpylayers"``.
        n_classes: solve for this many classes in one problem; ``y`` then holds class indices.
        tol: the relative gap to prove.
        max_iter: the most steps that the native solver takes on one problem.
        on_infeasible: ``"status"`` gives an infeasible problem ``w = 0`` and no gradient.
    """

    lam: Any
    kappa: Any

    def __init__(
        self,
        lam: ArrayLike | None = None,
        kappa: ArrayLike | None = None,
        solver: str = "auto",
        *,
        n_classes: int | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__()
        check_parameter(lam, kappa)
        require_choice("solver", solver, LAYER_SOLVERS)
        check_settings(tol, max_iter, on_infeasible)
        if n_classes is not None:
            require_count("n_classes", n_classes, least=2)
        for name, value in (("lam", lam), ("kappa", kappa)):
            if isinstance(value, Tensor) and not isinstance(value, nn.Parameter):
                self.register_buffer(name, value)
            else:
                setattr(self, name, value)
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.on_infeasible = on_infeasible
        self.n_classes = n_classes

    def forward(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        start: Solution | None = None,
        lam: ArrayLike | None = None,
        kappa: ArrayLike | None = None,
    ) -> Solution:
        """Solve for ``(..., n, p)`` rows ``X`` and ``(..., n)`` labels ``y``, as in ``solve``.

        In a loop, pass the last solution as ``start``. No gradient flows into it, and
        ``"cvxpylayers"`` checks it but cannot use it.

        A ``lam`` or a ``kappa`` serves for this call, in place of whichever the layer has. It
        broadcasts over the batch axes, and may be the output of a network. To learn one, keep it
        in its range: pass ``lam=log_lam.exp()``, or ``kappa=logit.sigmoid()``.
        """
        if lam is None and kappa is None:
            lam, kappa = self.lam, self.kappa
        settings = Settings(float(self.tol), int(self.max_iter), polish=True)
        solution = uncompiled(differentiable_solve)(
            X,
            y,
            sample_weight,
            lam,
            kappa,
            self.solver,
            settings,
            self.on_infeasible,
            self.n_classes,
            start,
        )
        uncompiled(warn_if_w_is_zero)(solution, budgeted=lam is None)
        return solution

    def __setstate__(self, state: dict[str, Any]) -> None:
        migrations.upgrade_layer(state)
        super().__setstate__(state)

    def extra_repr(self) -> str:
        form = f"kappa={self.kappa}" if self.lam is None else f"lam={self.lam}"
        classes = "" if self.n_classes is None else f", n_classes={self.n_classes}"
        return f"{form}, solver={self.solver!r}{classes}"
