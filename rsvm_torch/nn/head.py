"""A classification head that trains the features below it with the conic SVM.

Training on the problem's own optimal value does not work, for five reasons:

- The backbone would lower it by inflating or flattening its features. So they are standardised, in
  a batch of under 16 rows by the running statistics, and scaled to about unit length.
- The relaxation's loss is too wide to prevent memorising. So the loss is ``HeadLoss``.
- A batch's own solution fits its wrong labels. So the logits come from a running average.
- That solution leaves out a rare class. So every class weighs the same in it, and each class's
  running mean stands for the rows that no solve saw.
- Gradients through the solve teach the backbone to fit wrong labels. So ``w`` is held fixed.
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from rsvm_torch.linear.search.warm_start import THOROUGH
from rsvm_torch.migrations import modules as migrations
from rsvm_torch.nn import final_classifier
from rsvm_torch.nn.class_weight import ClassWeight, check_class_weight, placed
from rsvm_torch.nn.conditioning import conditioned
from rsvm_torch.nn.head_loss import HeadLoss
from rsvm_torch.nn.head_solver import DEFAULT_LAM, HeadSolver
from rsvm_torch.nn.head_step import Solve, batch_loss, gain
from rsvm_torch.nn.replayed_loss import replayed_loss
from rsvm_torch.nn.running import LEAST_ROWS, Running, Seen
from rsvm_torch.nn.state import (
    Stateful,
    after_backward,
    all_of,
    is_vmapped,
    uncompiled,
    without_autocast,
)
from rsvm_torch.nn.targets import WeightedRows, checked_rows
from rsvm_torch.solver import LAYER_SOLVERS
from rsvm_torch.solver.problem import check_parameter
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.checks import require_choice, require_count, require_positive
from rsvm_torch.support.devices import sent
from rsvm_torch.support.graphs import launcher_for

SOLVE_EVERY = 64
RAMP = 2  # features move fast at first, so at most one in so many of the steps so far is skipped
# After fit, the classifier moves this far towards the running one, once in so many steps.
FOLLOWING, FOLLOW_EVERY = 0.3, 4
RUNNING = [f"running_{name}" for name in Running._fields]
CLASSIFIER = [*final_classifier.StoredClassifier._fields]


class ConicSVMHead(Stateful):
    """One conic SVM for all classes, on standardised features.

    ``loss`` solves on a batch now and then, and applies ``ConicLoss`` to the logits of the running
    average of those solutions. A lone batch's solution would fit its wrong labels, and hide them
    from the loss. ``fit`` stores the classifier that ``forward`` uses. Both take ``(n,)`` class
    indices or ``(n, n_classes)`` probabilities as the target. If the head trains on after ``fit``,
    its classifier follows the running average. Another ``fit`` is more accurate.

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
        ignore_index: a target whose rows count for nothing, in ``loss`` and in ``fit``.

    Attributes:
        gap: the certified gap of the last solve in ``loss``.
    """

    _version = 5  # torch stores it beside a state_dict
    __jit_unused_properties__ = ["suspect_share"]  # noqa: RUF012

    center: Tensor
    scale: Tensor
    weight: Tensor
    calibration: Tensor
    fitted: Tensor
    running_moments: Tensor
    running_weight: Tensor
    running_rows: Tensor
    running_means: Tensor
    stale: Tensor  # 1 if there has been a training step since the last fit
    effort = THOROUGH  # of the search in fit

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
        ignore_index: int = -100,
    ) -> None:
        super().__init__()
        require_count("in_features", in_features)
        require_count("n_classes", n_classes, least=2)
        require_count("solve_every", solve_every)
        require_choice("solver", solver, LAYER_SOLVERS)
        require_positive("tol", tol, below=1)
        self.lam = DEFAULT_LAM if lam is None and kappa is None else lam
        self.kappa = kappa
        if check_parameter(self.lam, kappa).ndim or kappa == 0:
            raise ValueError("The head takes one positive number as lam or kappa.")
        self.in_features = int(in_features)
        self.n_classes = int(n_classes)
        self.solver = solver
        self.differentiate = differentiate
        self.tol = tol
        self.class_weight = check_class_weight(class_weight, n_classes)
        self.solve_every = int(solve_every)
        self.ignore_index = int(ignore_index)
        self.criterion = HeadLoss()
        self.gap = 0.0
        self.suspects = torch.zeros((), device="cpu")  # suspect_share, without waiting for a device
        self._register_state()
        self.register_buffer("fitted", torch.zeros(()))  # weight averaging cannot take a bool

    @property
    def suspect_share(self) -> float:
        """The share of the last batch in ``loss`` whose label the classifier contradicts."""
        return float(self.suspects)

    def forward(self, features: Tensor) -> Tensor:
        """``(..., n_classes)`` logits from the stored classifier."""
        if not torch.jit.is_scripting():
            self._require_ready(features)
        center, scale, weight = self.center, self.scale, self.weight
        if not torch.jit.is_scripting():
            center, scale, weight = self._classifier_beside(features)
        rows = conditioned(features, center, scale)
        logits = rows @ weight.to(rows.dtype).T
        # Of the buffers, only fitted shows that the head was cast to a low precision.
        return logits if self.fitted.dtype == self.weight.dtype else logits.to(features.dtype)

    def loss(self, features: Tensor, target: Tensor, sample_weight: Tensor | None = None) -> Tensor:
        """The training loss of a batch. In training mode its backward pass moves the averages.

        It is the rows' mean, weighted by the ``(n,)`` ``sample_weight``, of which only the ratios
        matter. A batch in which no row counts has the loss 0.
        """
        return uncompiled(self._loss)(features, target, sample_weight)

    @torch.no_grad()
    def fit(
        self, features: Tensor, target: Tensor, sample_weight: Tensor | None = None
    ) -> Solution:
        """Store a classifier for a whole set, and return the certified solution that it began from.

        The classifier is ``ConicSVCCV``'s blend, which chooses its own penalties by validation. A
        ``sample_weight`` of two counts a row twice.
        """
        rows = self._checked(features, target, sample_weight, wait=True)
        with without_autocast(rows.features):
            classifier, solution = final_classifier.fitted(
                self._solver(), rows, self.class_weight, self.effort
            )
        for name, value in classifier._asdict().items():
            self.get_buffer(name).copy_(value)
        self.fitted.fill_(1)
        self.stale.zero_()
        return solution

    def extra_repr(self) -> str:
        form = f"kappa={self.kappa}" if self.lam is None else f"lam={self.lam}"
        weights = "" if self.class_weight is None else f", class_weight={self.class_weight!r}"
        return f"{self.in_features}, {self.n_classes}, {form}, solver={self.solver!r}{weights}"

    def __getstate__(self) -> dict[str, Any]:
        """``suspects`` is no buffer, so it stays on the last batch's device when the head moves."""
        return super().__getstate__() | {"suspects": self.suspects.cpu()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        migrations.upgrade_head(state, HeadLoss)
        super().__setstate__(state)

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        migrations.upgrade_head_buffers(state, prefix)

    def _initial(self) -> dict[str, Tensor]:
        p, K = self.in_features, self.n_classes
        running = torch.zeros(2, p), torch.zeros(K, p + 1), torch.zeros(K), torch.zeros(K, p + 1)
        buffers = (*final_classifier.unfitted(p, K), *running)
        state = dict(zip(CLASSIFIER + RUNNING, buffers, strict=True))
        return state | {"steps": torch.tensor(0), "stale": torch.tensor(0.0)}

    def _unsound(self) -> list[str]:
        running = all_of(self._running().is_sound(), self.steps >= 0, self.steps < 2**40)
        tests = self.center.isfinite(), self.scale > 0, self.weight.isfinite()
        # Weight averaging can leave fitted anywhere between 0 and 1.
        classifier = all_of(*tests, (self.fitted == 0) | (self.fitted > 1e-6) & (self.fitted <= 1))
        if not classifier:
            self.fitted = torch.zeros_like(self.fitted)
        slope, doubt = self.calibration
        verdicts = [
            ([*RUNNING, "steps"], running),
            (CLASSIFIER, classifier),
            (["calibration"], all_of(slope > 0, slope < 1e30, doubt >= 0, doubt <= 1)),
            (["stale"], all_of(self.stale >= 0, self.stale <= 1)),
        ]
        return [name for names, is_sound in verdicts if not is_sound for name in names]

    def _running(self) -> Running:
        return Running(
            self.running_moments, self.running_weight, self.running_rows, self.running_means
        )

    def _solver(self) -> HeadSolver:
        return HeadSolver(self.n_classes, self.lam, self.kappa, self.solver, self.tol)

    def _checked(
        self, features: Tensor, target: Tensor, sample_weight: Tensor | None, wait: bool
    ) -> WeightedRows:
        given = features, target, sample_weight
        if is_vmapped(*given):
            raise NotImplementedError(
                "The head's loss and fit do not run under vmap, since the rows of a batch depend "
                "on each other. For per-sample gradients, use ConicLoss."
            )
        return checked_rows(given, self.in_features, self.n_classes, self.ignore_index, wait)

    def _loss(self, features: Tensor, target: Tensor, sample_weight: Tensor | None) -> Tensor:
        steps = self._steps_to_solve_for()
        features, target, weight = self._checked(features, target, sample_weight, wait=steps > 0)
        running = Running(*(part.to(features) for part in self._running()))
        widths = self.criterion.widths.to(features)
        given = features, target, weight, running, widths, placed(self.class_weight, features)
        with without_autocast(features):
            if steps and weight.any():
                run = partial(self._solve, known=running.rows > 0, steps=steps)
                loss, report = batch_loss(*given, Solve(run, steps, self.differentiate))
            else:
                loss, report = replayed_loss(batch_loss, *given)
        self.suspects = report.suspects
        if features.requires_grad and loss.requires_grad:
            self.criterion._learn_from(loss, target, report.shortfall, report.kept)
            if self.training:
                after_backward(loss, partial(self._remember, report.seen))
        return loss

    def _solve(self, X: Tensor, class_shares: Tensor, known: Tensor, steps: int) -> Tensor:
        solution, gap = self._solver().solve_batch(X, class_shares, known, steps)
        self.gap = gap.item()
        return solution

    def _steps_to_solve_for(self) -> int:
        """How many steps a solve would now stand for, or 0 if none is due."""
        if self.differentiate or self.solver != "auto":
            return 1
        step = self._steps_so_far()
        pace = min(self.solve_every, 1 << max((step // RAMP).bit_length() - 1, 0))
        return 0 if step % pace else pace

    def _remember(self, seen: Seen) -> None:
        """Add a batch to the state as it is now."""
        before = Running(*(part.to(seen.sums) for part in self._running()))
        if seen.sums.is_cpu or seen.steps:  # its features were checked
            after = before.after(seen)
        else:
            after = launcher_for(seen.sums, before).call(Running.after_if_finite, before, seen)
        for buffer, value in zip(self._running(), after, strict=True):
            buffer.copy_(value)
        self._count_step()
        if self._steps_so_far() % FOLLOW_EVERY == 0:
            self._follow(after, seen.n)
        self.stale.fill_(1)

    def _follow(self, running: Running, n: Tensor) -> None:
        """The features would leave a fitted classifier behind. It moves only as they can have."""
        weight = running.weight * gain(running.means, running.weight, counted=running.rows)
        wanted = final_classifier.from_running(running.moments, weight)
        rate = (n.clamp(max=LEAST_ROWS) * (FOLLOWING / LEAST_ROWS)).to(self.weight) * self.fitted
        for buffer, value in zip((self.center, self.scale, self.weight), wanted, strict=True):
            buffer.lerp_(value.to(buffer), rate)

    @torch.jit.unused
    def _classifier_beside(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A head that was left on the CPU lends its classifier to the device of the features."""
        classifier = self.center, self.scale, self.weight
        if isinstance(features, torch.fx.Proxy):
            return classifier
        if self.training:  # another backward pass may move the buffers before this one reads them
            classifier = self.center, self.scale.clone(), self.weight.clone()
        if features.device == self.weight.device:
            return classifier
        center, scale, weight = (sent(part, features.device) for part in classifier)
        return center, scale, weight

    @torch.jit.unused
    def _require_ready(self, features: Tensor) -> None:
        if torch.jit.is_tracing() or isinstance(features, torch.fx.Proxy):
            return
        if features.shape[-1] != self.in_features:
            raise ValueError(
                f"features must have {self.in_features} columns; got shape {tuple(features.shape)}."
            )
        if torch.compiler.is_compiling():
            return
        if not self.fitted:
            raise RuntimeError("The head has no classifier yet: call head.fit(features, target).")
