"""The problems that the head solves, in training and in ``fit``."""

from typing import NamedTuple

import torch
from torch import Tensor

from rsvm_torch.nn.class_weight import class_totals, class_weights
from rsvm_torch.nn.differentiable import differentiable_solve, warn_if_w_is_zero
from rsvm_torch.nn.state import outside_transforms, uncompiled
from rsvm_torch.nn.targets import leading_class
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.solution import Solution

DEFAULT_LAM = 3.0
MOST_SKIPPED = 3  # in a solve, the running means weigh at most this many batches
MAX_ITER = 1000


class HeadSolver(NamedTuple):
    """The head's arguments of these names."""

    n_classes: int
    lam: float | None
    kappa: float | None
    solver: str
    tol: float

    def solve(self, X: Tensor, y: Tensor, c: Tensor, n_classes: int | None) -> Solution:
        """For the classes ``y`` with weights ``c``. With no ``n_classes``, the last is positive."""
        labels = y if n_classes else 2 * (y == y.max())[None] - 1
        settings = Settings(float(self.tol), MAX_ITER, polish=X.requires_grad)
        lam, kappa = self._strength(y, c)
        return uncompiled(differentiable_solve)(
            X, labels, c, lam, kappa, self.solver, settings, "raise", n_classes
        )

    def solve_batch(
        self, X: Tensor, class_shares: Tensor, known: Tensor, steps: int
    ) -> tuple[Tensor, ...]:
        """``w`` and its gap, for a batch's rows and the running means that follow them in ``X``.

        ``class_shares`` is ``(n, n_classes)``: each row's probabilities times its weight.
        The mean of a ``known`` class stands for the rows that no solve saw in these ``steps``, and
        for a class that the batch lacks. All classes weigh the same, so that none is left out.
        """
        labels, lead = leading_class(class_shares)
        in_batch = class_totals(labels, lead, self.n_classes)
        of_means = known * torch.where(in_batch > 0, in_batch * min(steps - 1, MOST_SKIPPED), 1.0)
        y = torch.cat([labels, torch.arange(self.n_classes, device=labels.device)])
        c = torch.cat([lead, of_means]) * class_weights("balanced", in_batch + of_means)[y]

        def solve(X: Tensor, y: Tensor, c: Tensor) -> tuple[Tensor, ...]:
            solution = self.solve(X, y, c, self.n_classes)
            warn_if_w_is_zero(solution, budgeted=self.kappa is not None)
            return solution.w, solution.gap

        run = solve if X.requires_grad else outside_transforms(solve)
        if c.is_cpu:  # a device would be waited for, and prefers one shape in every step
            return run(X[c > 0], y[c > 0], c[c > 0])
        return run(X, y, c)

    def _strength(self, y: Tensor, c: Tensor) -> tuple[float | None, float | None]:
        """``lam`` or ``kappa``. One class alone leaves no budget."""
        if self.kappa is None:
            return float(self.lam or DEFAULT_LAM), None
        totals = class_totals(y, c, self.n_classes)
        others = 1 - float(totals.max() / totals.sum())
        if others == 0:
            return DEFAULT_LAM, None
        return None, min(2 * others * float(self.kappa), 1.0)
