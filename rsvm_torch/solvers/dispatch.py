"""``solve``: check the input, send the problems to a method, and collect the certificates."""

from collections.abc import Callable, Iterator

import torch.distributed as dist
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from rsvm_torch.core.batch import Batch, check_batch
from rsvm_torch.core.outcomes import Outcome, assemble
from rsvm_torch.core.problem import Settings
from rsvm_torch.core.sharding import check_on_every_rank
from rsvm_torch.solution import Solution
from rsvm_torch.solvers.feasibility import triage
from rsvm_torch.solvers.limits import check_size
from rsvm_torch.solvers.native.start import Guess
from rsvm_torch.solvers.native.waves import solve_in_waves
from rsvm_torch.support.checks import MatrixLike, require_choice, require_count, require_positive

SOLVERS = ("auto", "mosek", "clarabel", "scs")
ON_INFEASIBLE = ("raise", "status")
POLISHED_TOL = 1e-3  # times tol; a certificate moves the point by a share of the gap it proves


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

    Returns:
        A ``Solution`` of float64 tensors. Use ``ConicSVMLayer`` for gradients.
    """

    def check() -> Batch:
        require_choice("solver", solver, SOLVERS if group is None else ("auto",))
        check_settings(tol, max_iter, on_infeasible)
        batch = check_batch(X, y, lam, kappa, sample_weight, n_classes, shard=group is not None)
        check_size(batch, solver)
        return batch

    shared = (tol, max_iter, on_infeasible)
    batch = check() if group is None else check_on_every_rank(check, shared, group)
    settings = Settings(float(tol), int(max_iter))
    if not progress:
        return assemble(batch, solve_batch(batch, solver, settings, on_infeasible), tol)
    lone = len(batch) == 1  # its bar counts steps
    total, unit = (None, "step") if lone else (len(batch), "problem")
    with tqdm(desc="solve", total=total, unit=unit) as bar:

        def counted(outcome: Outcome) -> Outcome:
            bar.update(0 if lone else len(outcome.positions))
            return outcome

        on_step = bar.update if lone else None
        outcomes = solve_batch(batch, solver, settings, on_infeasible, on_step=on_step)
        return assemble(batch, map(counted, outcomes), tol)


def solve_batch(
    batch: Batch,
    solver: str,
    settings: Settings,
    on_infeasible: str,
    guess: Guess | None = None,
    on_step: Callable[[], object] | None = None,
) -> Iterator[Outcome]:
    """The outcomes of a checked batch, as they become known. Only ``"auto"`` uses the ``guess``."""
    if settings.polish and solver == "auto":
        settings = settings._replace(tol=POLISHED_TOL * settings.tol)
    problems = triage(batch, settings, on_infeasible)
    yield from problems.finished
    if solver == "auto":
        yield from problems.hard_margins
        yield from solve_in_waves(batch, problems.ordinary, settings, guess, on_step)
        return
    from rsvm_torch.solvers.conic.external import solve_conic  # CVXPY is slow to import

    for position in problems.for_another_solver():
        yield solve_conic(batch, position, solver, settings.tol)


def solve_reproducibly(
    X: MatrixLike,
    y: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    kappa: ArrayLike | None,
    sample_weight: ArrayLike | None,
    n_classes: int | None = None,
    solver: str,
    tol: float,
    max_iter: int,
) -> Solution:
    """``solve``, polished so that equivalent inputs give the same digits."""
    require_choice("solver", solver, SOLVERS)
    check_settings(tol, max_iter, "raise")
    batch = check_batch(X, y, lam, kappa, sample_weight, n_classes)
    check_size(batch, solver)
    settings = Settings(float(tol), int(max_iter), polish=True)
    return assemble(batch, solve_batch(batch, solver, settings, "raise"), tol)


def check_settings(tol: float, max_iter: int, on_infeasible: str) -> None:
    """Check the settings that every entry point shares."""
    require_positive("tol", tol, below=1)
    require_count("max_iter", max_iter)
    require_choice("on_infeasible", on_infeasible, ON_INFEASIBLE)
