"""The SDP as a ``CvxpyLayer``."""

from collections.abc import Callable
from functools import lru_cache

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from rsvm_torch.core.batch import Batch
from rsvm_torch.core.closed_forms import row_loss
from rsvm_torch.core.outcomes import Outcome
from rsvm_torch.core.problem import Problem
from rsvm_torch.solvers.conic import sdp
from rsvm_torch.solvers.conic.cone_program import ConeSolver
from rsvm_torch.solvers.native.derivative import Gradients, Upstream
from rsvm_torch.support.arrays import Array, beside, to_numpy

CACHED_SHAPES = 8


@lru_cache(CACHED_SHAPES)
def compiled_layer(n: int, p: int, K: int, budgeted: bool) -> CvxpyLayer:
    """The cache is kept out of the module, since a ``CvxpyLayer`` cannot be copied."""
    return CvxpyLayer(*parametric_sdp(n, p, K, budgeted), solver=ConeSolver(), canon_backend="COO")


def parametric_sdp(n: int, p: int, K: int, budgeted: bool) -> tuple[cp.Problem, list, list]:
    """The SDP, its parameters and its results.

    The rows, their outer products and the normals are separate parameters, because the problem
    must be affine in them.
    """
    X, outer = cp.Parameter((n, p)), cp.Parameter((n, p * p))
    normals = [cp.Parameter((n, K)) for _ in range(max(K - 1, 1))]
    weight, budget = cp.Parameter(n), cp.Parameter()
    M, z = cp.Variable((K + p, K + p), PSD=True), cp.Variable(n)
    u, quadratic = X @ M[K:, :K], outer @ cp.vec(M[K:, K:], order="C")
    if K == 1:  # X holds y x. One cone is enough: z (x'Wx - 2u + 1) ≥ shortfall²
        shortfall, normals = cp.Variable(n), []
        margins = shortfall >= 1 - u[:, 0]
        cones: list[cp.Constraint] = [sdp.square_at_most(shortfall, quadratic - 2 * u[:, 0] + 1, z)]
    else:
        margins, *cones = sdp.many_classes(u, quadratic, z, normals)
    constraints = [*sdp.unit_corner(M, K), margins, *cones]
    parameters, results = [X, outer, *normals, weight], [M, z, margins.dual_variables[0]]
    objective = cp.trace(M)
    if budgeted:
        constraints.append(weight @ z <= budget)
        parameters.append(budget)
        results.append(constraints[-1].dual_variables[0])
    else:
        objective += weight @ z
    return cp.Problem(cp.Minimize(objective), constraints), parameters, results


@torch.inference_mode(False)
@torch.enable_grad()
def solve_in_layer(
    batch: Batch, position: Array, tol: float
) -> tuple[Outcome, Callable[[Upstream], Gradients]]:
    """Solve one problem on the CPU, and keep the graph for the backward pass."""
    problem, K = batch.problem(position), batch.margins.n_scores
    inputs = sdp.dense_rows(problem), to_numpy(problem.c[0]), batch.parameter[position[0]]
    X, c, value = leaves = [torch.tensor(part, requires_grad=True) for part in inputs]
    normals = torch.tensor(sdp.normals_of(problem))
    outer = (X[:, :, None] * X[:, None, :]).flatten(1)
    data = (normals[:, 0] * X, outer) if K == 1 else (X, outer, *normals.unbind(1))
    costs = (c, value * c.sum()) if problem.budgeted else (value * c,)
    M, z, multipliers, *lam = compiled_layer(*X.shape, K, problem.budgeted)(*data, *costs)

    w = M[:K, K:]
    objective = M.trace() - K + (0 if problem.budgeted else costs[0] @ z)
    z = z.where(c > 0, _closed_form_loss(problem, X, M))  # the SDP leaves a costless z free
    M_value, alpha = M.detach().numpy(), multipliers.detach().numpy()
    found = sdp.certify_conic(problem, M_value, alpha, (lam[0] if lam else value).item(), tol)

    def pull_back(upstream: Upstream) -> Gradients:
        given = [torch.tensor(to_numpy(grad)[0]) for grad in upstream]
        grads = torch.autograd.grad((w, z, objective), leaves, given, retain_graph=True)
        return Gradients(*(beside(problem.c, grad.numpy()[None]) for grad in grads))

    return Outcome(position, found, np.zeros(1, int), np.array(["inaccurate"])), pull_back


def _closed_form_loss(problem: Problem, X: Tensor, M: Tensor) -> Tensor:
    """The best ``z`` for ``M``. The nearest point of a cone may be held fixed in a gradient."""
    K = problem.margins.n_scores
    w = M[:K, K:]
    u = w @ X.T
    fixed = u.detach().numpy()
    nearest = fixed + to_numpy(problem.margins.shortfall(beside(problem.c, fixed[None])))[0]
    spread = ((X @ (M[K:, K:] - w.T @ w)) * X).sum(1).clamp(min=0)
    return row_loss((torch.from_numpy(nearest) - u).norm(dim=0), spread)
