"""The SDP as a ``CvxpyLayer``, with the settings that make its gradients right."""

from functools import lru_cache

import cvxpy as cp
import diffcp
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from rsvm_torch.errors import SolverError
from rsvm_torch.loss import row_loss
from rsvm_torch.problem import Problem
from rsvm_torch.solution import Outcome, judge
from rsvm_torch.solvers.conic import certify_conic, square_at_most
from rsvm_torch.solvers.sensitivity import Pullback

# With diffcp's defaults (a loose SCS solve, then LSQR) the gradients are about 50% off.
SOLVER_ARGS = {
    "eps": 1e-12,
    "mode": "dense",
    "n_jobs_forward": 1,
    "n_jobs_backward": 1,
}
CACHED_SHAPES = 8


@lru_cache(CACHED_SHAPES)
def compiled_layer(n: int, p: int, budgeted: bool) -> CvxpyLayer:
    """One rotated cone for each row: ``z_i · a_i'M a_i ≥ u_i²`` and ``u_i ≥ a_i'M e_0``.

    The rows ``a_i = (1, -y_i x_i)`` and their outer products are separate parameters, because the
    problem must be affine in its parameters. The cache is kept out of the module, since a
    ``CvxpyLayer`` cannot be copied.
    """
    rows, outer = cp.Parameter((n, p + 1)), cp.Parameter((n, (p + 1) ** 2))
    weight, budget = cp.Parameter(n), cp.Parameter()
    M, z, u = cp.Variable((p + 1, p + 1), PSD=True), cp.Variable(n), cp.Variable(n)
    shortfall = u >= rows @ M[:, 0]
    constraints = [M[0, 0] == 1, shortfall, square_at_most(u, outer @ cp.vec(M, order="C"), z)]
    parameters, results = [rows, outer, weight], [M, z, shortfall.dual_variables[0]]
    objective = cp.trace(M)
    if budgeted:
        constraints.append(weight @ z <= budget)
        parameters.append(budget)
        results.append(constraints[-1].dual_variables[0])
    else:
        objective += weight @ z
    sdp = cp.Problem(cp.Minimize(objective), constraints)
    return CvxpyLayer(
        sdp, parameters, results, solver="DIFFCP", canon_backend="COO", solver_args=SOLVER_ARGS
    )


@torch.inference_mode(False)
@torch.enable_grad()  # cvxpylayers refuses mode="dense" unless an input needs a gradient
def solve_in_layer(problem: Problem, parameter: float, tol: float) -> tuple[Outcome, Pullback]:
    """Solve on the CPU, and keep the graph for the backward pass."""
    leaves = [
        tensor.cpu().clone().requires_grad_()
        for tensor in (problem.X, problem.c, problem.c.new_tensor(parameter))
    ]
    X, c, value = leaves
    y = problem.y.cpu().clone()
    rows = torch.cat([X.new_ones(len(X), 1), -y[:, None] * X], 1)
    outer = (rows[:, :, None] * rows[:, None, :]).flatten(1)
    costs = (c, value * c.sum()) if problem.budgeted else (value * c,)
    try:
        M, z, multiplier, *lam = compiled_layer(*X.shape, problem.budgeted)(rows, outer, *costs)
    except diffcp.SolverError as error:
        raise SolverError(
            f"cvxpylayers failed ({error}). Standardise the columns of X, or use solver='auto'."
        ) from error

    w = M[0, 1:]
    objective = M.trace() - 1 + (0 if problem.budgeted else costs[0] @ z)
    spread = ((X @ (M[1:, 1:] - w.outer(w))) * X).sum(1).clamp(min=0)
    z = z.where(c > 0, row_loss(rows @ M[0], spread))  # the SDP does not fix a z that costs nothing
    found = certify_conic(
        problem,
        M.detach().numpy(),
        multiplier.detach().numpy(),
        lam[0].item() if lam else parameter,
        tol,
    )

    def pullback(*upstream: Tensor) -> tuple[Tensor, ...]:
        size = max(float(grad.abs().max()) for grad in upstream) or 1.0  # diffcp drops a tiny one
        scaled = [grad.cpu() / size for grad in upstream]
        grads = torch.autograd.grad((w, z, objective), leaves, scaled, retain_graph=True)
        return tuple((grad * size).to(problem.X.device) for grad in grads)

    return judge(found, 0, tol), pullback
