"""The hard margins of small wide problems, by the primal-dual active-set method.

Wide rows can usually be separated. If that costs little beside ``lam``, the optimum has ``V = 0``
and no loss: it is the hard-margin SVM. Its dual is a quadratic program in one ``α ≥ 0`` for each
margin, whose slacks are ``Qα - 1``. Each step makes the slacks of the *active* margins zero, and
then exchanges every margin whose ``α`` or slack has the wrong sign.
"""

from rsvm_torch.core.certificate import certify
from rsvm_torch.core.problem import Problem, Settings
from rsvm_torch.solvers.native.newton import Minimum
from rsvm_torch.solvers.native.sample_space import SampleSpace, in_sample_space
from rsvm_torch.support.arrays import (
    TINY,
    Array,
    add_to_diagonal,
    indices,
    namespace,
    solve_definite,
)

MOST_STEPS = 12  # the method has no safeguard, and takes about six where it works
EXACT = 1e-13  # the error in a slack
# Q is singular where the rows are dependent, as centred ones are. So a step is held near the last
# point, by this share of Q's diagonal times the error that is left.
DAMPING, LEAST_DAMPING = 0.1, 1e-10
# V = 0 needs the eigenvalues of Σ γ_i x_i x_i' below 1. No later step brings them down from here.
HOPELESS = 2.0


def try_hard_margin(problem: Problem, settings: Settings) -> Minimum:
    """Each problem's certificate, whose gap shows whether its optimum is the hard margin."""
    xp, data = namespace(problem.c), in_sample_space(problem)
    B, n, J, K = data.normals.shape
    normals = data.normals.reshape(B, n * J, K)
    Q = normals @ normals.mT
    by_row = Q.reshape(B, n, J, n * J)
    by_row *= xp.repeat(data.kernel, J, axis=2)[:, :, None]
    diagonal = data.mean_square[:, None]
    counts = xp.repeat(data.weight > 0, J, axis=1)

    alpha = xp.zeros_like(Q[:, 0])
    n_iter = 0 * indices(alpha)
    for _ in range(min(MOST_STEPS, settings.max_iter)):
        slack = (alpha[:, None] @ Q)[:, 0] - 1
        error = xp.amax(abs(xp.minimum(diagonal * alpha, slack)) * counts, 1)
        running = (error > EXACT) & ~_is_hopeless(data, alpha.reshape(B, n, J))
        if not running.any():
            break
        is_active = counts & (diagonal * alpha > slack)
        damping = diagonal * (DAMPING * error[:, None]).clip(LEAST_DAMPING, DAMPING)
        for i in indices(alpha)[running]:  # their active sets differ in size
            alpha[i] = _step(Q[i], alpha[i], is_active[i], damping[i])
        n_iter += running
        settings.count_step()
    pull = data.combined(alpha.reshape(B, n, J)).mT
    m = pull / (data.weight[:, None] + TINY)
    return Minimum(certify(problem, pull @ data.X, m, problem.parameter, settings.tol), n_iter)


def _step(Q: Array, alpha: Array, is_active: Array, damping: Array) -> Array:
    """One problem's next ``alpha``."""
    alpha = alpha * is_active
    if is_active.any():
        matrix = add_to_diagonal(Q[is_active][:, is_active][None], damping)
        shortfall = (1 - alpha @ Q)[is_active]
        alpha[is_active] += solve_definite(matrix, shortfall[None, None])[0, 0]
    return alpha


def _is_hopeless(data: SampleSpace, alpha: Array) -> Array:
    """By a Rayleigh quotient, which is a lower bound on the top eigenvalue."""
    xp, pull = namespace(alpha), data.combined(alpha.clip(min=0))
    gamma = xp.vecdot(pull, pull) / (data.weight + TINY)
    return xp.vecdot((gamma[:, None] @ data.kernel)[:, 0], gamma) > HOPELESS * gamma.sum(1)
