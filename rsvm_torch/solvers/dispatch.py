"""``solve``: check the input, send each problem to a method, and collect the certificates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from tqdm.auto import tqdm

from rsvm_torch.arrays import Group
from rsvm_torch.checks import require_choice, require_count, require_positive
from rsvm_torch.problem import Batch, Settings, check_batch
from rsvm_torch.solution import Outcome, Solution, assemble, judge, rejudge
from rsvm_torch.solvers.feasibility import HARD_MARGIN, screen, settled
from rsvm_torch.solvers.hard_margin import solve_hard_margin
from rsvm_torch.solvers.limits import check_size
from rsvm_torch.solvers.native import runs_compiled, solve_native
from rsvm_torch.solvers.sharding import check_on_every_rank
from rsvm_torch.solvers.threads import in_threads, one_blas_thread

SOLVERS = ("auto", "mosek", "clarabel", "scs")
ON_INFEASIBLE = ("raise", "status")
POLISHED_TOL = 1e-3  # times tol; a certificate moves the point by a share of the gap it proves
LEAST_THREADED_WORK = 5e4  # n p²; a smaller solve is mostly interpreter time, which threads share


def solve(
    X: Any,
    y: Any,
    *,
    lam: Any = None,
    kappa: Any = None,
    sample_weight: Any = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 1000,
    on_infeasible: str = "raise",
    progress: bool = False,
    group: Group = None,
) -> Solution:
    """Solve the conic SVM and prove the result, adding no intercept and scaling nothing.

    With ``r_i = max(0, 1 - y_i x_i'w)``, ``s_i = x_i'V x_i`` and ``z_i = r_i² / (r_i² + s_i)``, the
    penalty form minimises ``‖w‖² + tr V + lam Σ c_i z_i`` over ``w`` and ``V ⪰ 0``. The budget form
    minimises ``‖w‖² + tr V`` subject to ``Σ c_i z_i ≤ kappa Σ c_i``. The dual variables ``gamma``
    bound the optimum from below, and the status is ``"optimal"`` only if the two meet.

    Args:
        X: ``(..., n, p)`` array or tensor. The solve runs in float64, on its device.
        y: ``(..., n)`` labels in {-1, +1}.
        lam: the positive penalty. Give this or ``kappa``; either broadcasts over the batch axes.
        kappa: the budget in [0, 1]. Zero asks for the hard margin.
        sample_weight: ``(..., n)`` non-negative weights ``c``.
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
        batch = check_batch(X, y, lam, kappa, sample_weight, group)
        check_size(batch, solver)
        return batch

    settings = (tol, max_iter, on_infeasible)
    batch = check() if group is None else check_on_every_rank(check, settings, group)
    if solver != "auto":
        from rsvm_torch.solvers.conic import solve_conic  # CVXPY is slow to import

        kinds = screen(batch, on_infeasible)
        outcomes = _map(
            lambda i, _: (
                settled(batch.problem(i), kinds[i], tol)
                or solve_conic(batch.problem(i), solver, tol)
            ),
            len(batch),
            1,
            progress,
        )
        return assemble(batch, outcomes, tol)
    outcomes = solve_natively(batch, Settings(float(tol), int(max_iter)), on_infeasible, progress)
    return assemble(batch, outcomes, tol)


def solve_reproducibly(
    X: Any,
    y: Any,
    *,
    lam: Any = None,
    kappa: Any,
    sample_weight: Any,
    solver: str,
    tol: float,
    max_iter: int,
) -> Solution:
    """``solve``, polished where that is cheap, so that equivalent inputs give the same digits."""
    batch = check_batch(X, y, lam, kappa, sample_weight)
    if solver != "auto" or not runs_compiled(batch.problem(0)):
        return solve(
            X,
            y,
            lam=lam,
            kappa=kappa,
            sample_weight=sample_weight,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
        )
    check_settings(tol, max_iter, "raise")
    settings = Settings(float(tol), int(max_iter), polish=True)
    return assemble(batch, solve_natively(batch, settings, "raise", progress=False), tol)


def check_settings(tol: float, max_iter: int, on_infeasible: str) -> None:
    """Check the settings that every entry point shares."""
    require_positive("tol", tol, below=1)
    require_count("max_iter", max_iter)
    require_choice("on_infeasible", on_infeasible, ON_INFEASIBLE)


def solve_natively(
    batch: Batch, settings: Settings, on_infeasible: str, progress: bool
) -> list[Outcome]:
    """The outcome of each problem in ``batch``."""
    asked, basis = settings.tol, None
    tol = POLISHED_TOL * asked if settings.polish else asked
    settings = settings._replace(tol=tol)
    n, p = batch.X.shape[-2:]
    if p > n and batch.group is None:  # the solution lies in the span of the rows
        basis, triangle = torch.linalg.qr(batch.X.mT)
        basis, batch = basis.expand(*batch.shape, p, n), replace(batch, X=triangle.mT.contiguous())
    kinds = screen(batch, on_infeasible)

    def solve_one(position: int, on_step: Callable[[], object] | None) -> Outcome:
        problem, kind = batch.problem(position), kinds[position]
        outcome = settled(problem, kind, tol)
        if kind == HARD_MARGIN and (hard := solve_hard_margin(problem, tol)):
            outcome = judge(hard, 0, tol)
        outcome = rejudge(outcome or solve_native(problem, settings, on_step), asked)
        if basis is None:
            return outcome
        U = outcome.certified.U @ basis[batch.index(position)].T
        return outcome._replace(certified=outcome.certified._replace(U=U))

    if not runs_compiled(batch.problem(0)):
        return _map(solve_one, len(batch), 1, progress)
    n_threads = torch.get_num_threads() if n * min(n, p) ** 2 >= LEAST_THREADED_WORK else 1
    with one_blas_thread():  # once for the batch, since setting it takes as long as a small solve
        return _map(solve_one, len(batch), n_threads, progress)


def _map(
    solve_one: Callable[[int, Callable[[], object] | None], Outcome],
    count: int,
    n_threads: int,
    progress: bool,
) -> list[Outcome]:
    """Solve every position. The bar counts problems, or the steps of a lone problem."""
    if not progress:
        return in_threads(lambda position: solve_one(position, None), count, n_threads)
    if count == 1:
        with tqdm(desc="solve", unit="step") as steps:
            return [solve_one(0, steps.update)]
    with tqdm(desc="solve", total=count, unit="problem") as problems:

        def counted(position: int) -> Outcome:
            outcome = solve_one(position, None)
            with problems.get_lock():
                problems.update()
            return outcome

        return in_threads(counted, count, n_threads)
