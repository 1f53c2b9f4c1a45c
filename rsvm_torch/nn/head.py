"""A classification head that trains the features below it with the conic SVM."""

from typing import Any

import torch
from torch import Tensor, nn

from rsvm_torch.checks import require_choice, require_count, require_finite, require_positive
from rsvm_torch.nn.class_weight import ClassWeight, check_class_weight, class_weights
from rsvm_torch.nn.differentiable import LAYER_SOLVERS, differentiable_solve
from rsvm_torch.nn.loss import ConicLoss, margins, require_classes
from rsvm_torch.nn.state import Stateful, after_backward
from rsvm_torch.problem import Settings, check_parameter, class_budgets
from rsvm_torch.solution import Solution

DEFAULT_LAM = 3.0
CONSTANT_COLUMN = 0.5  # beside rows of about unit length
MEMORY = 0.95  # the running averages reach back about twenty batches
LEAST_ROWS = 16  # a smaller batch fills up its statistics from the running ones
LEAST_VARIANCE = 1e-8  # of the mean variance; it bounds the gradient of a nearly dead feature
MAX_ITER = 1000


class ConicSVMHead(Stateful):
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
        class_weight: ``"balanced"``, a number for each class, or a dict from class to number.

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
    running_means: Tensor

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
        class_weight: ClassWeight = None,
    ) -> None:
        super().__init__()
        require_count("in_features", in_features)
        require_count("n_classes", n_classes, least=2)
        require_choice("solver", solver, LAYER_SOLVERS)
        require_positive("tol", tol, below=1)
        self.lam, self.kappa = (DEFAULT_LAM if lam is None and kappa is None else lam), kappa
        if check_parameter(self.lam, kappa).ndim or kappa == 0:
            raise ValueError("The head takes one positive number as lam or kappa.")
        self.in_features, self.n_classes = int(in_features), int(n_classes)
        self.solver, self.differentiate, self.tol = solver, differentiate, tol
        self.class_weight = check_class_weight(class_weight, n_classes)
        self.criterion = ConicLoss(reduction="none")
        self.gap, self.suspect_share = 0.0, 0.0

        self.register_buffer("center", torch.zeros(in_features))
        self.register_buffer("scale", torch.ones(in_features))
        self.register_buffer("weight", self._unseen())  # the constant column's weight is last
        self.register_buffer("fitted", torch.zeros(()))  # weight averaging cannot take a bool
        self.register_buffer("running_moments", torch.zeros(2, in_features))  # mean and variance
        self.register_buffer("running_weight", self._unseen())
        self.register_buffer("running_rows", torch.zeros(n_classes))  # of each class
        self.register_buffer("running_means", torch.zeros_like(self.weight))

    def forward(self, features: Tensor) -> Tensor:
        """``(..., n_classes)`` logits from the stored classifier."""
        if not torch.jit.is_scripting():
            self._require_ready(features)
        rows = _conditioned(features, self.center, self.scale)
        return rows @ self.weight.to(rows.dtype).T

    def loss(self, features: Tensor, target: Tensor) -> Tensor:
        """The training loss of a batch. In training mode its backward pass moves the averages."""
        features, target = self._checked(features, target)
        n = len(target)
        remembered = MEMORY ** min(n / LEAST_ROWS, 1) * self.running_rows.to(features)
        counts = remembered + target.bincount(minlength=self.n_classes)
        share = n / counts.sum()
        moments = _moments(features, torch.ones_like(features[:, 0]))
        running_moments = _pooled(self.running_moments.to(features), moments.detach(), share)
        if n < LEAST_ROWS:
            moments = running_moments
        rows = _conditioned(features, moments[0], _scale(moments))

        means = self.running_means.to(rows)
        absent = ((counts == remembered) & (remembered > 0)).nonzero()[:, 0]
        labels = torch.cat([target, absent])
        by_class = class_weights(self.class_weight, counts)
        weight, present = self.running_weight.to(rows), labels.unique()
        self.gap = 0.0
        if len(present) > 1 and by_class[labels].any():  # one class says nothing about a boundary
            known = torch.cat([rows if self.differentiate else rows.detach(), means[absent]])
            solved, solution = self._solve(known, labels, by_class[labels], present)
            weight = weight.index_copy(0, present, weight[present].lerp(solved, share))
            self.gap = solution.gap.max().item()
        with torch.autocast(rows.device.type, enabled=False):
            logits = rows @ weight.clone().T
        self.suspect_share = (margins(logits.detach(), target) < 0).float().mean().item()

        if self.training and logits.requires_grad:
            moved = (rows.detach() - means[target]) / counts[target, None]
            state = running_moments, weight.detach(), counts, means.index_add(0, target, moved)
            after_backward(logits, lambda: self._remember(*state))
        weighted = self.criterion(logits, target) * by_class[target]
        return weighted.mean() / (by_class @ counts / counts.sum()).clamp(min=1e-30)

    def fit(self, features: Tensor, target: Tensor) -> Solution:
        """Solve on a whole set and store the classifier. Returns its certified solution."""
        return self._fit(features, target, None)

    def extra_repr(self) -> str:
        form = f"kappa={self.kappa}" if self.lam is None else f"lam={self.lam}"
        weights = "" if self.class_weight is None else f", class_weight={self.class_weight!r}"
        return f"{self.in_features}, {self.n_classes}, {form}, solver={self.solver!r}{weights}"

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"class_weight": None, **state})
        self.fitted = self.fitted.to(self.weight.dtype)
        self.criterion.reduction = "none"

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        if prefix + "weight" in state and prefix + "running_means" not in state:
            state[prefix + "running_means"] = torch.zeros_like(state[prefix + "weight"])

    @torch.no_grad()
    def _fit(self, features: Tensor, target: Tensor, weight: Tensor | None) -> Solution:
        """``fit`` on a sample, in which row ``i`` stands for ``weight[i]`` rows."""
        features, target = self._checked(features, target)
        c = torch.ones_like(features[:, 0]) if weight is None else weight.to(features)
        moments, present = _moments(features, c), target.unique()
        scale = _scale(moments)
        c = c * class_weights(self.class_weight, target.bincount(c, self.n_classes))[target]
        rows = _conditioned(features, moments[0], scale)
        solved, solution = self._solve(rows, target, c, present)
        self.weight.copy_(self._unseen().to(solved).index_copy(0, present, solved))
        self.center.copy_(moments[0])
        self.scale.copy_(scale)
        self.fitted.fill_(1)
        return solution

    @torch.jit.unused
    def _require_ready(self, features: Tensor) -> None:
        if torch.jit.is_tracing():
            return
        if features.shape[-1] != self.in_features:
            raise ValueError(
                f"features must have {self.in_features} columns; got shape {tuple(features.shape)}."
            )
        if not torch.compiler.is_compiling() and not self.fitted:
            raise RuntimeError("The head has no classifier yet: call head.fit(features, target).")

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

    def _solve(
        self, rows: Tensor, target: Tensor, c: Tensor, present: Tensor
    ) -> tuple[Tensor, Solution]:
        """A ``w`` for each class that is ``present``. Two classes mirror each other."""
        members = target == (present[1:] if len(present) == 2 else present)[:, None]
        kappa = (
            None
            if self.kappa is None
            else class_budgets(self.kappa, (members * c).sum(1) / c.sum())
        )
        lam = self.lam
        if len(present) == 1:  # which leaves no budget
            lam, kappa = lam or DEFAULT_LAM, None
        settings = Settings(float(self.tol), MAX_ITER, self.differentiate and rows.requires_grad)
        solution = differentiable_solve(
            rows, 2 * members - 1, c, lam, kappa, self.solver, settings, "raise"
        )
        return torch.cat([-solution.w, solution.w]) if len(present) == 2 else solution.w, solution

    def _remember(self, moments: Tensor, weight: Tensor, counts: Tensor, means: Tensor) -> None:
        self.running_moments.copy_(moments)
        self.running_weight.copy_(weight)
        self.running_rows.copy_(counts)
        self.running_means.copy_(means)


def _moments(features: Tensor, c: Tensor) -> Tensor:
    share = (c / c.sum())[:, None]
    mean = features[0] + (share * (features - features[0])).sum(0)  # exact for a constant column
    return torch.stack([mean, (share * (features - mean).square()).sum(0)])


def _pooled(old: Tensor, new: Tensor, share: Tensor) -> Tensor:
    """The moments of two sets of rows together, of which ``new`` is this share."""
    mean, variance = old.lerp(new, share)
    return torch.stack([mean, variance + share * (1 - share) * (new[0] - old[0]).square()])


def _scale(moments: Tensor) -> Tensor:
    """The deviation of each feature. A constant one borrows the others'."""
    mean, variance = moments
    typical = variance.mean().detach()
    varies = variance > (torch.finfo(mean.dtype).eps * mean) ** 2
    return torch.where(varies, variance + LEAST_VARIANCE * typical, typical + (typical == 0)).sqrt()


def _conditioned(
    features: Tensor, center: Tensor, scale: Tensor, constant: float = CONSTANT_COLUMN
) -> Tensor:
    """Fix the scale and spread, or a backbone could lower the loss without classifying."""
    z = (features - center) / scale
    z = z * (z.square().sum(-1, keepdim=True) + 1).rsqrt()
    return nn.functional.pad(z, (0, 1), value=constant)
