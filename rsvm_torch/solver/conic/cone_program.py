"""The solver that cvxpylayers calls: SCS or Clarabel, with a derivative from a direct solve.

diffcp, its default, has no mode that is both right and quick here. LSQR and LSMR stop far from the
solution on ordinary batches, and ``mode="dense"`` factors a matrix of over twice the order of ours.

The program is ``min c'x`` with ``Ax + s = b`` and ``s`` in a cone. With ``v = y - s``, and ``Π``
the projection onto the dual cone, ``y = Π(v)``, and the solution is a root of

    A'Π(v) + c = 0,    Ax + Π(v) - v - b = 0.

With the Jacobian ``D`` of ``Π``, both the derivative and Newton's method solve

    A'r = f,    D (Ap - g) = (I - D) r.

If ``f`` and ``g`` are the gradients of ``x`` and ``y``, then those of ``c``, ``b`` and ``A`` are
``-p``, ``r`` and ``-(y p' + r x')``. If they are minus the residuals, Newton's step is ``p`` in
``x`` and ``Ap - g + r`` in ``v``. In the eigenvectors of ``D`` the second equation is diagonal, so
``r`` drops out, and leaves a positive definite system in ``p``.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.linalg
import scs
from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict
from cvxpylayers.interfaces import SolverInterface
from scipy import sparse

from rsvm_torch.errors import SolverError
from rsvm_torch.solver.conic.cones import Jacobian, projection_jacobian
from rsvm_torch.solver.conic.external import ADVICE, SCS_INTERRUPTED

# SCS takes about a thousand steps on standardised rows. On badly scaled ones Clarabel is quicker,
# and where that stalls, only many more steps of SCS are left.
QUICK_SCS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 4000}
PATIENT_SCS = {"eps_abs": 1e-12, "eps_rel": 1e-12, "max_iters": 100_000}
CLARABEL_TOL = 1e-12
# Newton's method adds the remaining digits, usually in one step. Residuals are relative.
MOST_NEWTON_STEPS = 5
LEAST_RESIDUAL = 1e-13
ACCEPTED_RESIDUAL = 1e-9
# Keeps the system definite where constraints are redundant. Iterative refinement undoes its bias.
REGULARISATION = 1e-7
REFINEMENTS = 20


class Program(NamedTuple):
    """In SCS's form."""

    A: sparse.csc_array
    b: np.ndarray
    c: np.ndarray
    cones: dict[str, Any]


class ConePoint(NamedTuple):
    """The primal and dual variables, and the slacks."""

    x: np.ndarray
    y: np.ndarray
    s: np.ndarray


class ConeSolver(SolverInterface):
    """cvxpylayers passes the stored entries of the matrix ``[-A, b]``, and ``[c, offset]``."""

    canon_solver_name = "SCS"

    def setup(self, ctx: Any) -> None:
        self.rows, self.starts, self.shape = ctx.reduced_A.problem_data_index

    def solve_numpy(
        self, P: Any, q: np.ndarray, A: np.ndarray, dims: Any, solver_args: dict, needs_grad: bool
    ) -> tuple[np.ndarray, np.ndarray, tuple[Program, ConePoint]]:
        data = sparse.csc_array((A, self.rows, self.starts), shape=self.shape)
        program = Program(-data[:, :-1], data[:, -1].toarray(), q[:-1], dims_to_solver_dict(dims))
        point = _solve(program)
        return point.x, point.y, (program, point)

    def derivative_numpy(
        self, dprimal: np.ndarray, ddual: np.ndarray, saved_state: tuple[Program, ConePoint]
    ) -> tuple[None, np.ndarray, np.ndarray]:
        program, (x, y, s) = saved_state
        p, r = _solve_linearised(program, projection_jacobian(y - s, program.cones), dprimal, ddual)
        columns = np.repeat(np.arange(self.shape[1]), np.diff(self.starts))
        entries = y[self.rows] * np.append(p, 0)[columns] + r[self.rows] * np.append(x, 1)[columns]
        return None, np.append(-p, 0), entries


def _solve(program: Program) -> ConePoint:
    """The first accurate point, or else the best, whose accuracy the certificate will judge."""
    methods: list[Callable[[Program], ConePoint]] = [
        partial(_by_scs, options=QUICK_SCS),
        _by_clarabel,
        partial(_by_scs, options=PATIENT_SCS),
    ]
    best = None
    least_residual = np.inf
    for method in methods:
        for point, residual in _newton(program, method(program)):
            if residual < least_residual:
                best = point
                least_residual = residual
        if least_residual <= ACCEPTED_RESIDUAL:
            break
    if best is None:
        raise SolverError(f"cvxpylayers failed: neither SCS nor Clarabel found a point. {ADVICE}")
    return best


def _by_scs(program: Program, options: dict[str, float]) -> ConePoint:
    data = {"A": program.A, "b": program.b, "c": program.c}
    result = scs.solve(data, program.cones, verbose=False, **options)
    if SCS_INTERRUPTED in result["info"]["status"]:
        raise KeyboardInterrupt
    return ConePoint(result["x"], result["y"], result["s"])


def _by_clarabel(program: Program) -> ConePoint:
    A, b, c, cones = program
    [order] = cones["s"]
    kinds = [
        clarabel.ZeroConeT(cones["z"]),
        clarabel.NonnegativeConeT(cones["l"]),
        *map(clarabel.SecondOrderConeT, cones["q"]),
        clarabel.PSDTriangleConeT(order),
    ]
    # The last rows are the upper triangle, which SCS lists by rows and Clarabel by columns.
    triangle = np.lexsort(np.triu_indices(order))
    first = len(b) - len(triangle)
    rows = np.concatenate([np.arange(first), first + triangle])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CLARABEL_TOL
    no_quadratic = sparse.csc_array((len(c), len(c)))
    found = clarabel.DefaultSolver(no_quadratic, c, A[rows], b[rows], kinds, settings).solve()
    back = np.argsort(rows)
    return ConePoint(np.array(found.x), np.array(found.z)[back], np.array(found.s)[back])


def _newton(program: Program, start: ConePoint) -> Iterator[tuple[ConePoint, float]]:
    """The points of Newton's method, with their residuals. From a poor start it diverges."""
    x = start.x
    v = start.y - start.s
    size = np.linalg.norm(v)
    for _ in range(MOST_NEWTON_STEPS):
        if not np.isfinite(np.append(x, v)).all():
            return
        jacobian = projection_jacobian(v, program.cones)
        y = jacobian.out_of_basis(jacobian.slopes * jacobian.into_basis(v))  # Π(v) = Dv on a cone
        f = -program.c - program.A.T @ y
        g = program.b - program.A @ x - (y - v)
        residual = float(np.linalg.norm(np.append(f, g)) / size)
        yield ConePoint(x, y, y - v), residual
        if not LEAST_RESIDUAL < residual < 1:
            return
        p, r = _solve_linearised(program, jacobian, f, g)
        x = x + p
        v = v + program.A @ p - g + r


def _solve_linearised(
    program: Program, jacobian: Jacobian, f: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``p`` and ``r`` of the module's equations."""
    slopes = jacobian.slopes
    A = jacobian.into_basis(program.A.tocsr())
    g = jacobian.into_basis(g)
    divisor = 1 - slopes + REGULARISATION
    weights = slopes / divisor
    weighted = A[slopes > 0] * np.sqrt(weights[slopes > 0, None])
    normal = weighted.T @ weighted
    normal[np.diag_indices_from(normal)] += REGULARISATION
    factor = scipy.linalg.lu_factor(normal.T, overwrite_a=True)  # rounding could stop a Cholesky

    p = np.zeros_like(f)
    r = np.zeros_like(g)
    for _ in range(REFINEMENTS):
        r += (slopes * (A @ p - g) - (1 - slopes) * r) / divisor
        step = scipy.linalg.lu_solve(factor, f - A.T @ r, check_finite=False)
        p += step
        r += weights * (A @ step)
    return p, jacobian.out_of_basis(r)
