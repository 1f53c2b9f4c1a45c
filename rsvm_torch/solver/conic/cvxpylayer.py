"""The SDP as a ``CvxpyLayer``."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.certificate import Certified
from rsvm_torch.solver.closed_forms import row_loss
from rsvm_torch.solver.conic import sdp
from rsvm_torch.solver.conic.cone_program import ConeSolver
from rsvm_torch.solver.gradients import Gradients, Upstream
from rsvm_torch.solver.outcomes import Outcome
from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import Array, beside, to_numpy

CACHED_SHAPES = 8
# The SDP leaves the z of a row undetermined if its weight is below this share of the largest.
WEIGHTLESS = 1e-6


@lru_cache(CACHED_SHAPES)
def compiled_layer(n: int, p: int, K: int, budgeted: bool) -> CvxpyLayer:
    """The cache is kept out of the module, since a ``CvxpyLayer`` cannot be copied."""
    return CvxpyLayer(*parametric_sdp(n, p, K, budgeted), solver=ConeSolver(), canon_backend="COO")


def parametric_sdp(n: int, p: int, K: int, budgeted: bool) -> tuple[cp.Problem, list, list]:
    """The SDP, its parameters and its results.

    The rows, their outer products and the normals are separate parameters, because the problem
    must be affine in them. ``tilt`` is always zero: its gradient shows how ``M`` would answer a
    further term in the objective.
    """
    X = cp.Parameter((n, p))
    outer = cp.Parameter((n, p * p))
    normals = [cp.Parameter((n, K)) for _ in range(max(K - 1, 1))]
    tilt = cp.Parameter((K + p, K + p))
    weight = cp.Parameter(n)
    budget = cp.Parameter()
    M = cp.Variable((K + p, K + p), PSD=True)
    z = cp.Variable(n)
    u = X @ M[K:, :K]
    quadratic = outer @ cp.vec(M[K:, K:], order="C")
    if K == 1:  # X holds y x. One cone is enough: z (x'Wx - 2u + 1) ≥ shortfall²
        shortfall = cp.Variable(n)
        normals = []
        margins = shortfall >= 1 - u[:, 0]
        cones: list[cp.Constraint] = [sdp.square_at_most(shortfall, quadratic - 2 * u[:, 0] + 1, z)]
    else:
        margins, *cones = sdp.many_classes(u, quadratic, z, normals)
    constraints = [*sdp.unit_corner(M, K), margins, *cones]
    parameters = [X, outer, *normals, tilt, weight]
    results = [M, z, margins.dual_variables[0]]
    objective = cp.trace(M) + cp.sum(cp.multiply(tilt, M))
    if budgeted:
        constraints.append(weight @ z <= budget)
        parameters.append(budget)
        results.append(constraints[-1].dual_variables[0])
    else:
        objective += weight @ z
    return cp.Problem(cp.Minimize(objective), constraints), parameters, results


@contextmanager
def _on_the_cpu() -> Iterator[None]:
    """Whatever torch's default device is."""
    with torch.device("cpu"):
        yield


@torch.inference_mode(False)
@torch.enable_grad()
@_on_the_cpu()
def solve_in_layer(batch: Batch, position: Array, tol: float) -> Outcome:
    """Solve one problem on the CPU, and keep the graph for the backward pass."""
    problem = batch.problem(position)
    K = batch.margins.n_scores
    inputs = sdp.dense_rows(problem), to_numpy(problem.c[0]), batch.parameter[position[0]]
    whole, c, value = leaves = [torch.tensor(part, requires_grad=True) for part in inputs]
    n, p = whole.shape
    basis = torch.linalg.qr(whole.detach().T).Q.T if p > n else torch.eye(p, dtype=whole.dtype)
    X = whole @ basis.T  # w lies in the span of the rows
    normals = torch.tensor(sdp.normals_of(problem))
    outer = (X[:, :, None] * X[:, None, :]).flatten(1)
    data = (normals[:, 0] * X, outer) if K == 1 else (X, outer, *normals.unbind(1))
    tilt = X.new_zeros(K + len(basis), K + len(basis), requires_grad=True)
    is_weightless = c <= WEIGHTLESS * c.max()
    weight = torch.where(is_weightless, c.detach(), c)
    budget = value * c.sum()
    costs = (weight, budget) if problem.budgeted else (value * weight,)
    layer = compiled_layer(*X.shape, K, problem.budgeted)
    M, z, multipliers, *of_budget = layer(*data, tilt, *costs)

    lam = (of_budget[0] if of_budget else value).item()
    M_value = M.detach().numpy()
    alpha = multipliers.detach().numpy()
    found = sdp.certify_conic(problem, M_value, alpha, lam, tol, basis.numpy())
    # The second term is zero, and has the gradient of moving the rows out of their span.
    w = M[:K, K:] @ basis + _pull(problem, found) @ (whole - X @ basis)
    z = torch.where(is_weightless, _closed_form_loss(problem, X, M), z)
    objective = M.trace() - K + (0 if problem.budgeted else value * c @ z)

    @_on_the_cpu()
    def pull_back(problem: Problem, upstream: Upstream) -> Gradients:
        given = [torch.tensor(to_numpy(grad)[0]) for grad in upstream]
        *grads, response, of_budget = torch.autograd.grad(
            (w, z, objective),
            [*leaves, tilt, budget],
            given,
            retain_graph=True,
            materialize_grads=True,
        )
        # A little weight on such a row adds lam z to the objective, and takes z from the budget.
        loss = partial(_closed_form_loss, problem, X.detach())
        _, slope = torch.autograd.functional.jvp(loss, M.detach(), response)
        grads[1] = grads[1] + is_weightless * (lam * slope - of_budget * z.detach())
        return Gradients(*(beside(problem.c, grad.numpy()[None]) for grad in grads))

    return Outcome(position, found, np.zeros(1, int), np.array(["inaccurate"]), pull_back)


def _pull(problem: Problem, found: Certified) -> Tensor:
    """``(K, n)`` with ``w = pull @ X``."""
    r = problem.margins.shortfall(problem.rows.scores(found.U[:, : problem.margins.n_scores]))
    pull = (found.lam[:, None] * problem.c)[:, None] * found.m - found.gamma[:, None] * r
    return torch.tensor(to_numpy(pull[0]))


def _closed_form_loss(problem: Problem, X: Tensor, M: Tensor) -> Tensor:
    """The best ``z`` for ``M``. The nearest point of a cone may be held fixed in a gradient."""
    K = problem.margins.n_scores
    w = M[:K, K:]
    u = w @ X.T
    fixed = u.detach().numpy()
    nearest = fixed + to_numpy(problem.margins.shortfall(beside(problem.c, fixed[None])))[0]
    spread = ((X @ (M[K:, K:] - w.T @ w)) * X).sum(1).clamp(min=0)
    return row_loss((torch.from_numpy(nearest) - u).norm(dim=0), spread)
