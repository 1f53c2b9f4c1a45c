"""A classification head that trains the features below it with the conic SVM."""

import math
from functools import partial

import torch
from torch import Tensor

from rsvm_torch.checks import (
    require_choice,
    require_count,
    require_finite,
    require_positive,
)
from rsvm_torch.nn.batch_guess import batch_guess
from rsvm_torch.nn.class_weight import ClassWeight, check_class_weight, class_weights
from rsvm_torch.nn.conditioning import (
    CONSTANT_COLUMN,
    column_moments,
    conditioned,
    deviations,
    pooled_moments,
)
from rsvm_torch.nn.differentiable import LAYER_SOLVERS, differentiable_solve
from rsvm_torch.nn.final_classifier import FAR, refined
from rsvm_torch.nn.loss import ConicLoss, margins, require_classes
from rsvm_torch.nn.state import Stateful, after_backward, outside_transforms
from rsvm_torch.nn.widths import NARROWEST
from rsvm_torch.problem import Settings, check_parameter
from rsvm_torch.solution import Solution, with_class_axis
from rsvm_torch.solvers.native.start import Guess

DEFAULT_LAM = 3.0
MEMORY = 0.95  # the running averages reach back about twenty batches
LEAST_ROWS = 16  # a smaller batch takes its statistics from the running ones
# A batch's logits are scaled until the mean of the largest is this. Their own size depends on lam,
# on the number of classes and on the noise.
TOP_LOGIT = 1.6
# Standardised features move fast, and would be memorised within ConicLoss's usual widths.
NARROWING = 0.72
MAX_ITER = 1000

Strength = tuple[float | None, float | None]  # lam or kappa


class ConicSVMHead(Stateful):
    """One conic SVM for all classes, on standardised features.

    ``loss`` solves on the batch, and applies ``ConicLoss`` to the logits of the running average of
    those solutions. A lone batch's solution would fit its wrong labels, and hide them from the
    loss. ``fit`` stores the classifier that ``forward`` uses.

    Args:
        in_features: the backbone's output size.
        n_classes: at least two.
        lam: the penalty. With neither this nor ``kappa``, it is 3.
        kappa: a budget, scaled so that 0.5 is what predicting only the largest class would cost.
        solver: ``"auto"`` (native) or ``"cvxpylayers"``.
        differentiate: also send gradients through the batch's ``w``, not only through the features
            that it scores. It is slower, and it helps the backbone to fit wrong labels.
        tol: the relative gap to prove, on each batch and in ``fit``.
        class_weight: ``"balanced"``, a number for each class, or a dict from class to number. It
            weighs the rows in ``loss`` and in ``fit``.

    Attributes:
        gap: the certified gap in the last call of ``loss``.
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
        self.criterion = ConicLoss()
        self.criterion.widths.fill_(NARROWEST)
        self.gap, self.suspect_share = 0.0, 0.0

        self.register_buffer("center", torch.zeros(in_features))
        self.register_buffer("scale", torch.ones(in_features))
        self.register_buffer("weight", self._unseen())  # the constant column's weight is last
        self.register_buffer("fitted", torch.zeros(()))  # weight averaging cannot take a bool
        self.register_buffer("running_moments", torch.zeros(2, in_features))  # mean and variance
        self.register_buffer("running_weight", torch.zeros_like(self.weight))
        self.register_buffer("running_rows", torch.zeros(n_classes))  # of each class
        self.register_buffer("running_means", torch.zeros_like(self.weight))  # of those rows

    def forward(self, features: Tensor) -> Tensor:
        """``(..., n_classes)`` logits from the stored classifier."""
        if not torch.jit.is_scripting():
            self._require_ready(features)
        rows = conditioned(features, self.center, self.scale)
        return rows @ self.weight.to(rows.dtype).T

    def loss(self, features: Tensor, target: Tensor) -> Tensor:
        """The training loss of a batch. In training mode its backward pass moves the averages."""
        if torch.compiler.is_compiling():  # the solver is not a graph
            return torch.compiler.disable(self.loss)(features, target)
        features, target = self._checked(features, target)
        with torch.autocast(features.device.type, enabled=False):
            return self._loss(features, target)

    def fit(self, features: Tensor, target: Tensor) -> Solution:
        """Solve on a whole set, refine and store the classifier. Returns the certified solution."""
        return self._fit(features, target, None)

    def extra_repr(self) -> str:
        form = f"kappa={self.kappa}" if self.lam is None else f"lam={self.lam}"
        weights = "" if self.class_weight is None else f", class_weight={self.class_weight!r}"
        return f"{self.in_features}, {self.n_classes}, {form}, solver={self.solver!r}{weights}"

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"class_weight": None, **state})
        self.fitted = self.fitted.to(self.weight.dtype)

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        if prefix + "weight" in state and prefix + "running_means" not in state:
            means = state[prefix + "running_means"] = torch.zeros_like(state[prefix + "weight"])
            means[:, -1] = 1  # the constant column

    def _loss(self, features: Tensor, target: Tensor) -> Tensor:
        n, in_batch = len(target), target.bincount(minlength=self.n_classes)
        counts = MEMORY ** min(n / LEAST_ROWS, 1) * self.running_rows.to(features) + in_batch
        share = n / counts.sum()
        moments = column_moments(features)
        running_moments = pooled_moments(self.running_moments.to(features), moments.detach(), share)
        if n < LEAST_ROWS:
            moments = running_moments
        rows = conditioned(features, moments[0], deviations(moments), constant=1.0)

        # A class that the batch lacks takes part through its running mean.
        means = self.running_means.to(rows)
        absent = ((in_batch == 0) & (counts > 0)).nonzero()[:, 0]
        X = torch.cat([rows if self.differentiate else rows.detach(), means[absent]])
        solve = self._solve_batch if X.requires_grad else outside_transforms(self._solve_batch)
        solved, gap = solve(X, torch.cat([target, absent]))
        weight = self.running_weight.to(rows, copy=True).lerp(solved, share)
        top = (X @ (weight - weight.mean(0)).T).amax(1).mean()
        logits = rows @ weight.T * (TOP_LOGIT / top.where(top > 0, 1.0))
        self.gap = gap.item()
        self.suspect_share = (margins(logits.detach(), target) < 0).float().mean().item()

        if self.training and logits.requires_grad:
            moved = (rows.detach() - means[target]) / counts[target, None]
            state = running_moments, weight.detach(), counts, means.index_add(0, target, moved)
            after_backward(logits, partial(self._remember, *state))
        # The divisor spans many batches, or a batch of one row would lose its class's weight.
        by_class = class_weights(self.class_weight, counts)
        typical = by_class @ counts / counts.sum()
        losses = self.criterion._row_losses(logits, target, NARROWING)
        return losses @ by_class[target] / (n * typical.where(typical > 0, 1.0))

    def _solve_batch(self, X: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """``w`` and its gap. All classes weigh the same, so that none is left out of ``w``."""
        c = class_weights("balanced", y.bincount().to(X))[y]
        lam, kappa = self._strength(y, c)
        guess = batch_guess(X, y, c, self.running_weight, lam or DEFAULT_LAM, kappa, self.tol)
        solution = self._solve(X, y, c, (lam, kappa), self.n_classes, guess)
        return solution.w, solution.gap

    @torch.no_grad()
    def _fit(self, features: Tensor, target: Tensor, weight: Tensor | None) -> Solution:
        """``fit`` on a sample, in which row ``i`` stands for ``weight[i]`` rows."""
        features, target = self._checked(features, target)
        present, y = target.unique(return_inverse=True)
        count = features.new_ones(len(y)) if weight is None else weight.to(features)
        totals = target.bincount(count, self.n_classes).to(count)
        c = count * class_weights(self.class_weight, totals)[target]
        if not c.any():
            raise ValueError(f"class_weight is 0 for every class in target: {present.tolist()}.")

        with torch.autocast(features.device.type, enabled=False):
            moments = column_moments(features, count)
            scale = FAR * math.sqrt(self.in_features) * deviations(moments)
            stretch = features.new_tensor([FAR] * self.in_features + [1.0])  # back to unit length
            X = stretch * conditioned(features, moments[0], scale)
            n_classes = len(present) if len(present) > 2 else None
            labels = y if n_classes else 2 * (target == present[-1:, None]) - 1
            solution = self._solve(X, labels, c, self._strength(y, c), n_classes)
            w = (refined(X, y, c, solution).to(X) * stretch).to(self.weight)
            self.weight.copy_(self._unseen().to(w).index_copy(0, present.to(w.device), w))
        self.center.copy_(moments[0])
        self.scale.copy_(scale)
        self.fitted.fill_(1)
        return with_class_axis(solution) if n_classes else solution

    def _strength(self, y: Tensor, c: Tensor) -> Strength:
        """For rows of the classes ``y`` with weights ``c``. One class alone leaves no budget."""
        totals = y.bincount(c)
        others = 1 - float(totals.max() / totals.sum())
        if self.kappa is None or others == 0:
            return float(self.lam or DEFAULT_LAM), None
        return None, min(2 * others * float(self.kappa), 1.0)

    def _solve(
        self,
        X: Tensor,
        y: Tensor,
        c: Tensor,
        strength: Strength,
        n_classes: int | None,
        guess: Guess | None = None,
    ) -> Solution:
        settings = Settings(float(self.tol), MAX_ITER, polish=X.requires_grad)
        return differentiable_solve(
            X, y, c, *strength, self.solver, settings, "raise", n_classes, guess
        )

    @torch.jit.unused
    def _require_ready(self, features: Tensor) -> None:
        if torch.jit.is_tracing() or isinstance(features, torch.fx.Proxy):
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

    def _checked(self, features: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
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

    def _remember(self, moments: Tensor, weight: Tensor, counts: Tensor, means: Tensor) -> None:
        self.running_moments.copy_(moments)
        self.running_weight.copy_(weight)
        self.running_rows.copy_(counts)
        self.running_means.copy_(means)
