"""The paper's setting: the literal SDP in Mosek, Clarabel or SCS."""

import warnings

import cvxpy as cp
import numpy as np

from rsvm_torch.errors import SolverError
from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.conic.sdp import certify_conic, literal_sdp
from rsvm_torch.solver.outcomes import Outcome
from rsvm_torch.support.arrays import Array

TOL_MARGIN = 1e-4  # times tol, since the bound loses digits that a solver's own test does not see
LEAST_SOLVER_TOL = 1e-12
SCS_INTERRUPTED = "interrupted"  # SCS takes Ctrl-C for itself, and ends with this status
ADVICE = "Standardise the columns of X, or use solver='auto'."
MOSEK_LICENCE = (
    "Get a licence at https://www.mosek.com/license/request/ (free for academic use), and save it "
    "as ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE. solver='auto' needs none."
)


def solve_conic(batch: Batch, position: Array, solver: str, tol: float) -> Outcome:
    """Solve one problem with ``solver`` and no other."""
    if solver.upper() not in cp.installed_solvers():
        package = "'rsvm-torch[mosek]'" if solver == "mosek" else solver
        licence = f" {MOSEK_LICENCE}" if solver == "mosek" else ""
        raise SolverError(
            f"solver={solver!r} is not installed: run pip install {package}.{licence}"
        )
    problem = batch.problem(position)
    sdp, M, margins, budget = literal_sdp(problem)
    try:
        _run(sdp, solver, _options(solver, tol))
    except MemoryError:
        raise
    except Exception as error:  # each solver has exceptions of its own
        if solver == "mosek" and "license" in str(error).lower():
            raise SolverError(f"Mosek has no usable licence. {MOSEK_LICENCE} ({error})") from error
        raise SolverError(f"solver={solver!r} failed ({error}). {ADVICE}") from error
    if M.value is None:
        raise SolverError(f"solver={solver!r} ended as {sdp.status}, with no point. {ADVICE}")
    lam = float(problem.parameter[0] if budget is None else budget.dual_value)
    found = certify_conic(problem, np.asarray(M.value), margins.dual_value, lam, tol)
    n_iter = np.array([sdp.solver_stats.num_iters or 0])
    return Outcome(position, found, n_iter, np.array(["inaccurate"]))


def _options(solver: str, tol: float) -> dict[str, float]:
    """Mosek keeps its default parameters, as in the paper."""
    aim = max(TOL_MARGIN * tol, LEAST_SOLVER_TOL)
    if solver == "scs":
        return {"eps_abs": aim, "eps_rel": aim}
    accuracy = ("tol_gap_abs", "tol_gap_rel", "tol_feas") if solver == "clarabel" else ()
    # The last is CVXPY's switch: a stalled solve keeps its point.
    return {**dict.fromkeys(accuracy, aim), "accept_unknown": True}


def _run(sdp: cp.Problem, solver: str, options: dict[str, float]) -> None:
    """``sdp.solve``, in steps, since CVXPY would report an interrupt as a failure."""
    data, chain, inverse = sdp.get_problem_data(solver.upper(), solver_opts=options)
    result = chain.solve_via_data(sdp, data, solver_opts=options)
    if solver == "scs" and SCS_INTERRUPTED in result["info"]["status"]:
        raise KeyboardInterrupt
    with warnings.catch_warnings():  # the certificate judges the accuracy, and warns itself
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        sdp.unpack_results(result, chain, inverse)
