"""``solve``: check the input, send the problems to a method, and collect the certificates."""

from collections.abc import Callable, Iterator
from functools import partial

import torch.distributed as dist
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from rsvm_torch.solver.batch import Batch, check_batch
from rsvm_torch.solver.feasibility import triage
from rsvm_torch.solver.limits import check_size
from rsvm_torch.solver.native.choice import choose_method
from rsvm_torch.solver.outcomes import Outcome, assemble
from rsvm_torch.solver.problem import Settings, check_settings
from rsvm_torch.solver.sharding import check_on_every_rank
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.arrays import Array
from rsvm_torch.support.checks import MatrixLike, require_choice

SOLVERS = ("auto", "mosek", "clarabel", "scs")
# A certificate moves the point by a share of the gap that it proves. So a polished point is proved
# to this share of tol, and however loose that is, to this gap.
POLISHED_SHARE, POLISHED_TOL = 1e-3, 1e-9


def solve(
    X: MatrixLike,
    y: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    kappa: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    n_classes: int | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 1000,
    on_infeasible: str = "raise",
    progress: bool = False,
    group: "dist.ProcessGroup | None" = None,
    start: Solution | None = None,
) -> Solution:
    """Solve the conic SVM and prove the result, adding no intercept and scaling nothing.

    With ``r_i = max(0, 1 - y_i x_i'w)``, ``s_i = x_i'V x_i`` and ``z_i = r_i² / (r_i² + s_i)``, the
    penalty form minimises ``‖w‖² + tr V + lam Σ c_i z_i`` over ``w`` and ``V ⪰ 0``. The budget form
    minimises ``‖w‖² + tr V`` subject to ``Σ c_i z_i ≤ kappa Σ c_i``. The dual variables ``gamma``
    bound the optimum from below, and the status is ``"optimal"`` only if the two meet.

    With ``n_classes``, ``w`` has a row for each class, and ``r_i`` is the distance from the scores
    ``w x_i`` to those in which the row's own class leads by √2. All classes share one ``V``.

    Args:
        X: ``(..., n, p)`` array or tensor, or an ``(n, p)`` SciPy sparse matrix, which stays
            sparse. The solve runs in float64, on the device of ``X``.
        y: ``(..., n)`` labels in {-1, +1}, or with ``n_classes`` class indices.
        lam: the positive penalty. Give this or ``kappa``; either broadcasts over the batch axes.
        kappa: the budget in [0, 1]. Zero asks for the hard margin.
        sample_weight: ``(..., n)`` non-negative weights ``c``.
        n_classes: solve for this many classes in one problem.
        solver: ``"auto"`` (native), or the paper's SDP in ``"mosek"``, ``"clarabel"`` or ``"scs"``.
        tol: the relative gap to prove. A solve that misses it warns and says so in ``status``.
        max_iter: the most steps that the native solver takes on one problem.
        on_infeasible: ``"status"`` marks an infeasible problem and solves the others.
        progress: show a progress bar.
        group: a ``torch.distributed`` process group whose ranks each pass their own rows.
        start: the solution of a similar problem, whose rows and batch axes may differ in number.
            It saves steps, and changes the result only within ``tol``. Only Newton's method uses
            it, if ``kappa > 0`` and it has the same columns and classes.

    Returns:
        A ``Solution`` of float64 tensors. Use ``ConicSVMLayer`` for gradients.
    """

    def check() -> Batch:
        require_choice("solver", solver, SOLVERS if group is None else ("auto",))
        check_settings(tol, max_iter, on_infeasible)
        batch = check_batch(X, y, lam, kappa, sample_weight, n_classes, shard=group is not None)
        check_size(batch, solver)
        return batch.with_start(start)

    shared = (tol, max_iter, on_infeasible)
    batch = check() if group is None else check_on_every_rank(check, shared, group)
    settings = Settings(float(tol), int(max_iter))
    other = _external(batch, solver, tol)
    if not progress:  # even a hidden bar would start a thread
        return assemble(batch, solve_batch(batch, other, settings, on_infeasible), tol)
    lone = len(batch) == 1  # its bar counts steps
    total, unit = (None, "step") if lone else (len(batch), "problem")
    with tqdm(desc="solve", total=total, unit=unit) as bar:

        def counted(outcome: Outcome) -> Outcome:
            bar.update(0 if lone else len(outcome.positions))
            return outcome

        settings = settings._replace(on_step=bar.update if lone else None)
        outcomes = solve_batch(batch, other, settings, on_infeasible)
        return assemble(batch, map(counted, outcomes), tol)  # a list would hold every dual point


def solve_reproducibly(batch: Batch, solver: str, settings: Settings) -> Solution:
    """``solve``, polished so that equivalent inputs give the same digits."""
    check_size(batch, solver)
    other = _external(batch, solver, settings.tol)
    polished = settings._replace(polish=True)
    return assemble(batch, solve_batch(batch, other, polished, "raise"), settings.tol)


def solve_batch(
    batch: Batch, other: Callable[[Array], Outcome] | None, settings: Settings, on_infeasible: str
) -> Iterator[Outcome]:
    """The outcomes of a checked batch, from our solver or one by one from an ``other``."""
    if settings.polish and other is None:
        settings = settings._replace(tol=min(POLISHED_SHARE * settings.tol, POLISHED_TOL))
    ordinary, hard_margins, finished = triage(batch, settings, on_infeasible)
    yield from finished
    if other is None:
        yield from hard_margins
        yield from choose_method(batch)(batch, ordinary, settings)
    else:
        yield from map(other, [*ordinary[:, None], *(each.positions for each in hard_margins)])


def _external(batch: Batch, solver: str, tol: float) -> Callable[[Array], Outcome] | None:
    if solver == "auto":
        return None
    from rsvm_torch.solver.conic.external import solve_conic  # CVXPY is slow to import

    return partial(solve_conic, batch, solver=solver, tol=tol)
