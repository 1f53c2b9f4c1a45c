"""A classification head that trains the features below it with the conic SVM."""

from typing import Any

import torch
from torch import Tensor, nn

from rsvm_torch.checks import require_choice, require_count, require_finite, require_positive
from rsvm_torch.nn.differentiable import LAYER_SOLVERS, differentiable_solve
from rsvm_torch.nn.loss import ConicLoss, margins, require_classes
from rsvm_torch.problem import Settings, check_parameter, class_budgets
from rsvm_torch.solution import Solution

DEFAULT_LAM = 3.0
CONSTANT_COLUMN = 0.5  # beside rows of about unit length
MEMORY = 0.95  # the running averages reach back about twenty batches
LEAST_ROWS = 16  # a smaller batch fills up its statistics from the running ones
LEAST_VARIANCE = 1e-8  # of the mean variance; it bounds the gradient of a nearly dead feature
MAX_ITER = 1000


class ConicSVMHead(nn.Module):
    """One conic SVM for each class against the rest, on standardised, unit-length features.

    ``loss`` solves on the batch, and applies ``ConicLoss`` to the logits of the running average of
    those solutions. A lone batch's solution would fit its wrong labels, and hide them from the
    loss. ``fit`` stores the classifier that ``forward`` uses.

    Args:
        in_features: the backbone's output size.
        n_classes: at least two.
        lam: the penalty. With neither this nor ``kappa``, it is 3.
        kappa: a budget, which each class gets in proportion to its size; 0.5 gives a class up.
        solver: ``"auto"`` (native) or ``"cvxpylayers"``.
        differentiate: also send gradients through the batch's ``w``, not only through the features
            that it scores. It is slower, and it helps the backbone to fit wrong labels.
        tol: the relative gap to prove.

    Attributes:
        gap: the largest certified gap in the last call of ``loss``.
        suspect_share: the share of that batch whose label the classifier contradicts.
    """

    center: Tensor
    scale: Tensor
    weight: Tensor
    fitted: Tensor
    running_moments: Tensor
    running_weight: Tensor
    running_rows: Tensor

    def __init__(
        self,
        in_features: int,
        n_classes: int,
        *,
        lam: float | None = None,
        kappa: float | None = None,
        solver: str = "auto",
        differentiate: bool = False,
        tol: float = 1e-6,
    ) -> None:
        super().__init__()
        require_count("in_features", in_features)
        require_count("n_classes", n_classes, least=2)
        require_choice("solver", solver, LAYER_SOLVERS)
        require_positive("tol", tol, below=1)
        self.lam, self.kappa = (DEFAULT_LAM if lam is None and kappa is None else lam), kappa
        if check_parameter(self.lam, kappa).ndim or kappa == 0:
            raise ValueError("The head takes one positive number as lam or kappa.")
        self.in_features, self.n_classes = in_features, n_classes
        self.solver, self.differentiate, self.tol = solver, differentiate, tol
        self.criterion = ConicLoss()
        self.gap, self.suspect_share = 0.0, 0.0

        self.register_buffer("center", torch.zeros(in_features))
        self.register_buffer("scale", torch.ones(in_features))
        self.register_buffer("weight", self._unseen())  # the constant column's weight is last
        self.register_buffer("fitted", torch.tensor(False))
        self.register_buffer("running_moments", torch.zeros(2, in_features))  # mean and variance
        self.register_buffer("running_weight", self._unseen())
        self.register_buffer("running_rows", torch.zeros(n_classes))  # behind each class's average

    def forward(self, features: Tensor) -> Tensor:
        """``(..., n_classes)`` logits from the stored classifier."""
        if features.shape[-1] != self.in_features:
            raise ValueError(
                f"features must have {self.in_features} columns; got shape {tuple(features.shape)}."
            )
        if not torch.compiler.is_compiling() and not self.fitted:
            raise RuntimeError("The head has no classifier yet: call head.fit(features, target).")
        rows = _conditioned(features, self.center, self.scale)
        return rows @ self.weight.to(rows.dtype).T

    def loss(self, features: Tensor, target: Tensor) -> Tensor:
        """The training loss of a batch. In training mode its backward pass moves the averages."""
        features, target = self._checked(features, target)
        n, remembered = len(target), MEMORY * self.running_rows.to(features)
        moments = _moments(features)
        if n < LEAST_ROWS and remembered.any():
            moments = self.running_moments.to(features).lerp(moments, n / LEAST_ROWS)
        rows = _conditioned(features, moments[0], _scale(moments))

        weight, present = self.running_weight.to(rows), target.unique()
        self.gap = 0.0
        if len(present) > 1:  # one class alone says nothing about a boundary
            solved, solution = self._solve(
                rows if self.differentiate else rows.detach(), target, present
            )
            share = n / (remembered[present, None] + n)
            weight = weight.index_copy(0, present, weight[present].lerp(solved, share))
            self.gap = solution.gap.max().item()
        with torch.autocast(rows.device.type, enabled=False):
            logits = rows @ weight.clone().T
        self.suspect_share = (margins(logits.detach(), target) < 0).float().mean().item()

        if self.training and logits.requires_grad and len(present) > 1:
            state = moments.detach(), weight.detach(), present, n
            logits.register_hook(lambda _: self._remember(*state))
        return self.criterion(logits, target)

    @torch.no_grad()
    def fit(self, features: Tensor, target: Tensor) -> Solution:
        """Solve on a whole set and store the classifier. Returns its certified solution."""
        features, target = self._checked(features, target)
        moments, present = _moments(features), target.unique()
        scale = _scale(moments)
        solved, solution = self._solve(_conditioned(features, moments[0], scale), target, present)
        self.weight.copy_(self._unseen().to(solved).index_copy(0, present, solved))
        self.center.copy_(moments[0])
        self.scale.copy_(scale)
        self.fitted.fill_(True)
        return solution

    def extra_repr(self) -> str:
        form = f"kappa={self.kappa}" if self.lam is None else f"lam={self.lam}"
        return f"{self.in_features}, {self.n_classes}, {form}, solver={self.solver!r}"

    def _unseen(self) -> Tensor:
        """Weights that give every class the logit -1."""
        weight = torch.zeros(self.n_classes, self.in_features + 1)
        weight[:, -1] = -1 / CONSTANT_COLUMN
        return weight

    def _checked(self, features: Any, target: Any) -> tuple[Tensor, Tensor]:
        features = torch.as_tensor(features)
        target = torch.as_tensor(target, device=features.device)
        if target.ndim != 1 or not len(target) or features.shape != (len(target), self.in_features):
            raise ValueError(
                f"features must have shape (n, {self.in_features}) and target (n,), with n ≥ 1; "
                f"got {tuple(features.shape)} and {tuple(target.shape)}."
            )
        require_finite("features", features)
        require_classes(target, self.n_classes)
        return features.to(torch.promote_types(features.dtype, torch.float32)), target.long()

    def _solve(self, rows: Tensor, target: Tensor, present: Tensor) -> tuple[Tensor, Solution]:
        """A ``w`` for each class that is ``present``. Two classes mirror each other."""
        members = target == (present[1:] if len(present) == 2 else present)[:, None]
        kappa = None if self.kappa is None else class_budgets(self.kappa, members.double().mean(1))
        lam = self.lam
        if len(present) == 1:  # which leaves no budget
            lam, kappa = lam or DEFAULT_LAM, None
        settings = Settings(float(self.tol), MAX_ITER, self.differentiate and rows.requires_grad)
        solution = differentiable_solve(
            rows, 2 * members - 1, None, lam, kappa, self.solver, settings, "raise"
        )
        return torch.cat([-solution.w, solution.w]) if len(present) == 2 else solution.w, solution

    def _remember(self, moments: Tensor, weight: Tensor, present: Tensor, n: int) -> None:
        self.running_rows.mul_(MEMORY)[present] += n
        self.running_moments.lerp_(moments.to(self.running_moments), n / self.running_rows.max())
        self.running_weight.copy_(weight)


def _moments(features: Tensor) -> Tensor:
    variance, mean = torch.var_mean(features, 0, correction=0)
    return torch.stack([mean, variance])


def _scale(moments: Tensor) -> Tensor:
    """The deviation of each feature. A constant one borrows the others'."""
    mean, variance = moments
    typical = variance.mean().detach()
    varies = variance > (torch.finfo(mean.dtype).eps * mean) ** 2
    return torch.where(varies, variance + LEAST_VARIANCE * typical, typical + (typical == 0)).sqrt()


def _conditioned(features: Tensor, center: Tensor, scale: Tensor) -> Tensor:
    """Fix the scale and spread, or a backbone could lower the loss without classifying."""
    z = (features - center) / scale
    z = z * (z.square().sum(-1, keepdim=True) + 1).rsqrt()
    return nn.functional.pad(z, (0, 1), value=CONSTANT_COLUMN)
