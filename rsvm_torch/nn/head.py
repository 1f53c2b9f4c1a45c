"""A classification head that trains the features below it with the conic SVM."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import torch
from torch import Tensor

from rsvm_torch.core.problem import check_parameter
from rsvm_torch.linear.warm_start import QUICK, THOROUGH
from rsvm_torch.nn import final_classifier
from rsvm_torch.nn.class_weight import ClassWeight, check_class_weight
from rsvm_torch.nn.conditioning import column_moments, conditioned, deviations
from rsvm_torch.nn.head_loss import HeadLoss
from rsvm_torch.nn.head_solver import DEFAULT_LAM, HeadSolver
from rsvm_torch.nn.running import Running, Seen
from rsvm_torch.nn.state import Stateful, after_backward, all_of
from rsvm_torch.nn.targets import as_probabilities, checked_batch, likeliest
from rsvm_torch.solution import Solution
from rsvm_torch.solvers import LAYER_SOLVERS
from rsvm_torch.support.checks import require_choice, require_count, require_positive

SOLVE_EVERY = 64
RAMP = 2  # features move fast at first, so at most one in so many of the steps so far is skipped
# A batch's logits are scaled until the mean of the largest is this. Their own size depends on lam,
# on the number of classes and on the noise.
TOP_LOGIT = 1.6
RUNNING = [f"running_{name}" for name in Running._fields]
CLASSIFIER = [*final_classifier.Classifier._fields]


class ConicSVMHead(Stateful):
    """One conic SVM for all classes, on standardised features.

    ``loss`` solves on a batch now and then, and applies ``ConicLoss`` to the logits of the running
    average of those solutions. A lone batch's solution would fit its wrong labels, and hide them
    from the loss. ``fit`` stores the classifier that ``forward`` uses. Both take ``(n,)`` class
    indices or ``(n, n_classes)`` probabilities as the target.

    Args:
        in_features: the backbone's output size.
        n_classes: at least two.
        lam: the penalty of each solve. With neither this nor ``kappa``, it is 3.
        kappa: a budget, scaled so that 0.5 is what predicting only the largest class would cost.
        solver: ``"auto"`` (native) or ``"cvxpylayers"``.
        differentiate: also send gradients through the batch's ``w``, not only through the features
            that it scores. It is slower, and it helps the backbone to fit wrong labels.
        tol: the relative gap to prove, in each solve and in ``fit``.
        class_weight: ``"balanced"``, a number for each class, or a dict from class to number. It
            weighs the rows in ``loss`` and in ``fit``. Without it, ``fit`` favours a rare class a
            little.
        solve_every: the steps from one solve to the next; the first steps solve more often. With
            ``differentiate`` or ``"cvxpylayers"`` every step solves.

    Attributes:
        gap: the certified gap of the last solve in ``loss``.
    """

    _version = 3
    __jit_unused_properties__ = ["suspect_share"]  # noqa: RUF012

    center: Tensor
    scale: Tensor
    weight: Tensor
    fitted: Tensor
    running_moments: Tensor
    running_weight: Tensor
    running_rows: Tensor
    running_means: Tensor
    steps: Tensor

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
        solve_every: int = SOLVE_EVERY,
    ) -> None:
        super().__init__()
        require_count("in_features", in_features)
        require_count("n_classes", n_classes, least=2)
        require_count("solve_every", solve_every)
        require_choice("solver", solver, LAYER_SOLVERS)
        require_positive("tol", tol, below=1)
        self.lam, self.kappa = (DEFAULT_LAM if lam is None and kappa is None else lam), kappa
        if check_parameter(self.lam, kappa).ndim or kappa == 0:
            raise ValueError("The head takes one positive number as lam or kappa.")
        self.in_features, self.n_classes = int(in_features), int(n_classes)
        self.solver, self.differentiate, self.tol = solver, differentiate, tol
        self.class_weight = check_class_weight(class_weight, n_classes)
        self.solve_every = int(solve_every)
        self.criterion = HeadLoss()
        self.gap, self._suspects = 0.0, torch.zeros((), device="cpu")
        self._step: int | None = None  # the buffer steps, on the host
        self._register_state()
        self.register_buffer("fitted", torch.zeros(()))  # weight averaging cannot take a bool

    @property
    def suspect_share(self) -> float:
        """The share of the last batch in ``loss`` whose label the classifier contradicts."""
        return float(self._suspects)

    def forward(self, features: Tensor) -> Tensor:
        """``(..., n_classes)`` logits from the stored classifier."""
        if not torch.jit.is_scripting():
            self._require_ready(features)
        rows = conditioned(features, self.center, self.scale)
        logits = rows @ self.weight.to(rows.dtype).T
        # Of the buffers, only fitted shows that the head was cast to a low precision.
        return logits if self.fitted.dtype == self.weight.dtype else logits.to(features.dtype)

    def loss(self, features: Tensor, target: Tensor) -> Tensor:
        """The training loss of a batch. In training mode its backward pass moves the averages."""
        compiling = torch.compiler.is_compiling()  # perhaps in another thread
        return (torch.compiler.disable(self._loss) if compiling else self._loss)(features, target)

    def fit(self, features: Tensor, target: Tensor) -> Solution:
        """Store a classifier for a whole set, and return the certified solution that it began from.

        The classifier is ``ConicSVCCV``'s blend, which chooses its own penalties by validation.
        """
        return self._fit(features, target, None)

    def extra_repr(self) -> str:
        form = f"kappa={self.kappa}" if self.lam is None else f"lam={self.lam}"
        weights = "" if self.class_weight is None else f", class_weight={self.class_weight!r}"
        return f"{self.in_features}, {self.n_classes}, {form}, solver={self.solver!r}{weights}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        suspects = torch.tensor(state.pop("suspect_share", 0.0))
        newer = {"class_weight": None, "solve_every": SOLVE_EVERY, "_suspects": suspects}
        super().__setstate__(newer | state)
        if not isinstance(self.criterion, HeadLoss):
            self.criterion = HeadLoss.with_state_of(self.criterion)
        if not self.fitted.is_floating_point():
            self.fitted = self.fitted.to(self.weight.dtype)

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        self._step = None
        if (weight := state.get(prefix + "weight")) is None:
            return
        state.setdefault(prefix + "steps", torch.tensor(0, device=weight.device))
        if prefix + "running_means" not in state:
            means = state[prefix + "running_means"] = torch.zeros_like(weight)
            means[:, -1] = 1  # the constant column

    def _initial(self) -> dict[str, Tensor]:
        p, K = self.in_features, self.n_classes
        running = torch.zeros(2, p), torch.zeros(K, p + 1), torch.zeros(K), torch.zeros(K, p + 1)
        buffers = (*final_classifier.unfitted(p, K), *running)
        state = dict(zip(CLASSIFIER + RUNNING, buffers, strict=True))
        return state | {"steps": torch.tensor(0)}

    def _unsound(self) -> list[str]:
        running = all_of(self._running().is_sound(), self.steps >= 0, self.steps < 2**40)
        tests = self.center.isfinite(), self.scale > 0, self.weight.isfinite()
        # Weight averaging can leave fitted anywhere between 0 and 1.
        classifier = all_of(*tests, (self.fitted == 0) | (self.fitted > 1e-6) & (self.fitted <= 1))
        if not classifier:
            self.fitted = torch.zeros_like(self.fitted)
        self._step = None
        return [*RUNNING, "steps"] * (not running) + CLASSIFIER * (not classifier)

    def _running(self) -> Running:
        return Running(
            self.running_moments, self.running_weight, self.running_rows, self.running_means
        )

    def _solver(self) -> HeadSolver:
        return HeadSolver(self.n_classes, self.lam, self.kappa, self.solver, self.tol)

    def _loss(self, features: Tensor, target: Tensor) -> Tensor:
        steps = self._steps_to_solve_for()
        features, target = checked_batch(
            features, target, self.in_features, self.n_classes, steps > 0
        )
        with _without_autocast(features):
            logits, seen, counts = self._logits(features, target, steps)
            if self.training and logits.requires_grad:
                after_backward(logits, partial(self._remember, seen))
            own = logits.detach().gather(1, likeliest(target)[:, None])
            self._suspects = (logits.detach() > own).any(1).float().mean()
            return self.criterion.batch_mean(logits, target, self.class_weight, counts)

    def _logits(self, features: Tensor, target: Tensor, steps: int) -> tuple[Tensor, Seen, Tensor]:
        """Those of the running classifier; what the batch adds to it; and each class's rows."""
        n, running = len(target), Running(*(part.to(features) for part in self._running()))
        probabilities = as_probabilities(target.detach(), self.n_classes, features)
        in_batch, moments = probabilities.sum(0), column_moments(features)
        counts = running.rows_with(in_batch, n)
        share = n / counts.sum()
        used = running.moments_for(moments, n, share)
        rows = conditioned(features, used[0], deviations(used), constant=1.0)
        seen = Seen(n, in_batch, moments.detach(), probabilities.T @ rows.detach(), None, steps)

        X = torch.cat([rows if self.differentiate else rows.detach(), running.means])
        weight = running.weight
        if steps:
            solution, gap = self._solver().solve_batch(X, probabilities, running.rows > 0, steps)
            self.gap, seen = gap.item(), seen._replace(solution=solution.detach())
            weight = weight.clone().lerp(solution, share)
        gain = _gain(X, weight, absent=(in_batch == 0) & (counts > 0))
        return rows @ (gain * weight).T, seen, counts

    def _steps_to_solve_for(self) -> int:
        """How many steps a solve would now stand for, or 0 if none is due."""
        if self.differentiate or self.solver != "auto":
            return 1
        if self._step is None:
            self._step = int(self.steps)
        pace = min(self.solve_every, 1 << max((self._step // RAMP).bit_length() - 1, 0))
        return 0 if self._step % pace else pace

    def _remember(self, seen: Seen) -> None:
        """Add a batch to the state as it is now. One that overflowed unnoticed is left out."""
        before = self._running()
        after = Running(*(part.to(seen.sums) for part in before)).after(seen)
        checked = seen.sums.is_cpu or seen.steps
        for buffer, value in zip(before, after, strict=True):
            if not checked:
                value = value.where(seen.sums.isfinite().all(), buffer.to(value))
            buffer.copy_(value)
        self.steps.add_(1)
        self._step = None if self._step is None else self._step + 1

    @torch.no_grad()
    def _fit(
        self, features: Tensor, target: Tensor, weight: Tensor | None, quick: bool = False
    ) -> Solution:
        """``fit`` on a sample, in which row ``i`` stands for ``weight[i]`` rows."""
        features, target = checked_batch(features, target, self.in_features, self.n_classes, True)
        count = features.new_ones(len(target)) if weight is None else weight.to(features)
        probabilities = as_probabilities(target, self.n_classes, features)
        with _without_autocast(features):
            classifier, solution = final_classifier.fitted(
                self._solver(),
                features,
                probabilities,
                count,
                self.class_weight,
                QUICK if quick else THOROUGH,
            )
        for name, value in classifier._asdict().items():
            self.get_buffer(name).copy_(value)
        self.fitted.fill_(1)
        return solution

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


def _gain(X: Tensor, weight: Tensor, absent: Tensor) -> Tensor:
    """What brings the top logits of the batch and of the ``absent`` means to ``TOP_LOGIT``."""
    counted = torch.cat([absent.new_ones(len(X) - len(absent)), absent]).to(X)
    top = (X @ (weight - weight.mean(0)).T).amax(1) @ counted / counted.sum()
    return TOP_LOGIT / top.where(top > 0, 1.0)


def _without_autocast(features: Tensor) -> AbstractContextManager[object]:
    kind = features.device.type
    return (
        torch.autocast(kind, enabled=False)
        if torch.amp.is_autocast_available(kind)
        else nullcontext()
    )
