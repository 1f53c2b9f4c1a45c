"""The paper's setting: Theorem 2 as printed, in CVXPY, for Mosek, Clarabel or SCS."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rsvm_torch.certificate import Certified, certify
from rsvm_torch.errors import SolverError
from rsvm_torch.problem import Problem
from rsvm_torch.solution import Outcome, judge

# The bound loses digits that a solver's own test does not see, so open solvers aim this far below
# tol.
TOL_MARGIN = 1e-4
LEAST_SOLVER_TOL = 1e-12
MOSEK_LICENCE = (
    "Get a licence at https://www.mosek.com/license/request/ (free for academic use), and save it "
    "as ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE. solver='auto' needs none."
)


class Model(NamedTuple):
    """The SDP, and the parts from which a certificate is read."""

    sdp: cp.Problem
    M: cp.Variable  # [[1, w'], [w, W]]
    shortfall: Any  # the constraint whose multiplier is 2α
    budget: Any  # the constraint whose multiplier is lam, or None


def theorem_2(problem: Problem) -> Model:
    """``x'Wx - 2y x'w + 1 ≥ (1 - y x'w)₊² / z + (1 - y x'w)₋² / (1 - z)`` for each row."""
    X, y, c = (tensor.cpu().numpy() for tensor in problem[:3])
    n, p = X.shape
    M = cp.Variable((p + 1, p + 1), PSD=True)
    w, W = M[0, 1:], M[1:, 1:]
    z, above, below, first, second = (cp.Variable(n) for _ in range(5))
    margin = (y[:, None] * X) @ w
    outer = (X[:, :, None] * X[:, None, :]).reshape(n, -1)

    shortfall = above >= 1 - margin
    constraints = [
        M[0, 0] == 1,
        shortfall,
        below >= margin - 1,
        square_at_most(above, first, z),  # these two cones also keep z in [0, 1]
        square_at_most(below, second, 1 - z),
        outer @ cp.vec(W, order="C") - 2 * margin + 1 >= first + second,
    ]
    if not problem.budgeted:
        objective = cp.Minimize(cp.trace(W) + problem.lam * c @ z)
        return Model(cp.Problem(objective, constraints), M, shortfall, None)
    budget = c @ z <= problem.budget
    return Model(cp.Problem(cp.Minimize(cp.trace(W)), [*constraints, budget]), M, shortfall, budget)


def square_at_most(u: Any, a: Any, b: Any) -> cp.SOC:
    """The rotated cones ``u_i² ≤ a_i b_i`` with ``a, b ≥ 0``."""
    return cp.SOC(a + b, cp.vstack([2 * u, a - b]), axis=0)


def solve_conic(problem: Problem, solver: str, tol: float) -> Outcome:
    """Solve with ``solver`` and no other. Mosek keeps its default parameters, as in the paper."""
    if solver.upper() not in cp.installed_solvers():
        package = "'rsvm-torch[mosek]'" if solver == "mosek" else solver
        licence = f" {MOSEK_LICENCE}" if solver == "mosek" else ""
        raise SolverError(
            f"solver={solver!r} is not installed: run pip install {package}.{licence}"
        )
    aim = max(TOL_MARGIN * tol, LEAST_SOLVER_TOL)
    options: dict[str, dict[str, Any]] = {
        "mosek": {"accept_unknown": True},  # CVXPY's switch: a stalled solve keeps its point
        "clarabel": {
            "tol_gap_abs": aim,
            "tol_gap_rel": aim,
            "tol_feas": aim,
            "accept_unknown": True,
        },
        "scs": {"eps_abs": aim, "eps_rel": aim},
    }
    model = theorem_2(problem)
    advice = "Standardise the columns of X, or use solver='auto'."
    try:
        with warnings.catch_warnings():  # the certificate judges the accuracy, and warns itself
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            model.sdp.solve(solver=solver.upper(), **options[solver])
    except cp.SolverError as error:
        raise SolverError(f"solver={solver!r} failed on this problem. {advice}") from error
    except Exception as error:
        if solver == "mosek" and "license" in str(error).lower():
            raise SolverError(f"Mosek has no usable licence. {MOSEK_LICENCE} ({error})") from error
        raise
    if model.M.value is None:
        raise SolverError(f"solver={solver!r} ended as {model.sdp.status}, with no point. {advice}")
    lam = model.budget.dual_value if problem.budgeted else problem.lam
    found = certify_conic(problem, model.M.value, model.shortfall.dual_value, float(lam), tol)
    return judge(found, model.sdp.solver_stats.num_iters or 0, tol)


def certify_conic(problem: Problem, M: Any, multiplier: Any, lam: float, tol: float) -> Certified:
    """Certify a conic solver's ``M``, with ``γ = α² / (lam c)`` from the ``multiplier`` ``2α``."""
    w = M[0, 1:]
    values, vectors = np.linalg.eigh(M[1:, 1:] - np.outer(w, w))
    U = np.vstack([w, (vectors[:, values > 0] * np.sqrt(values[values > 0])).T[::-1]])
    weight = max(lam, 0.0) * problem.c
    t = (problem.c.new_tensor(multiplier).clamp(min=0) / (2 * weight)).where(weight > 0, 0.0)
    return certify(problem, problem.X.new_tensor(U), t, max(lam, 0.0), tol)
