"""Refuse a problem that its back end cannot hold, before any memory is spent."""

from rsvm_torch.errors import ProblemTooLargeError
from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.native.choice import choose_method
from rsvm_torch.solver.native.small import step_entries
from rsvm_torch.solver.native.waves import TYPICAL_RANK, solve_in_waves, wave_width
from rsvm_torch.solver.rows import DenseRows
from rsvm_torch.support.arrays import is_numpy
from rsvm_torch.support.memory import require_memory

# The largest order of the matrix variable, less one, and the most coefficients in the row
# constraints. An interior-point solver factors a dense matrix with a row for each entry of that
# variable; SCS factors the coefficients once.
CONIC_LIMITS = {"mosek": (150, 20_000_000), "clarabel": (100, 5_000_000), "scs": (150, 10_000_000)}
LAYER_MOST_ORDER = 6000  # of the dense system in cvxpylayers' backward pass
ALTERNATIVE = "Use solver='auto', which solves the same problem at any such size."

# Measured peaks. The native solver holds this many arrays of each shape, for each problem that is
# being solved; the others hold this many bytes for each coefficient and each entry of their matrix.
SCORE_ARRAYS, WEIGHT_ARRAYS, SQUARE_ARRAYS = 16, 40, 4
COEFFICIENT_BYTES, MATRIX_BYTES = 400, 56
GRAPH_BYTES = 48  # for each coefficient, which a problem's autograd graph keeps until it is freed


def check_size(batch: Batch, solver: str, differentiable: bool = False) -> None:
    """Raise ``ProblemTooLargeError`` with the size, the limit and the alternative."""
    n, p, K = batch.rows.n, batch.rows.p, batch.margins.n_scores
    count = f"A batch of {len(batch):,} problems" if batch.shape else "A problem"
    subject = f"{count} of {n:,} rows and {p:,} columns is too large for solver={solver!r}"
    results = 8 * 3 * len(batch) * (2 * n + (K + TYPICAL_RANK) * p)  # held, joined and ordered
    if differentiable:
        results += 8 * len(batch) * n * (2 * p + K)
    if solver == "auto":
        if is_numpy(batch.c):  # a device reports a lack of memory by itself
            advice = "Use fewer columns (n_components, with a kernel) or a smaller batch."
            require_memory(results + _native_bytes(batch), subject, advice)
        return
    if not isinstance(batch.rows, DenseRows):
        raise ValueError(
            f"X is sparse, which solver={solver!r} cannot take. Use solver='auto', or X.toarray()."
        )

    if solver == "cvxpylayers":  # which solves in the span of the rows
        p = min(n, p)
    order = K + p
    entries = order * (order + 1) // 2
    coefficients = n * (p * (p + 1) // 2 + K * (p + K))
    if solver == "cvxpylayers":
        matrix = entries + (2 if K == 1 else K + 3) * n  # the program's variables
        excess = f"its gradient needs a dense system of order {matrix:,}"
        fits = matrix <= LAYER_MOST_ORDER
        limit = f"{LAYER_MOST_ORDER:,}"
        results += len(batch) * GRAPH_BYTES * coefficients
    else:
        most_columns, most_coefficients = CONIC_LIMITS[solver]
        matrix = 0 if solver == "scs" else entries
        excess = (
            f"it has {order - 1:,} columns and further classes, and {coefficients:,} coefficients"
        )
        fits = order - 1 <= most_columns and coefficients <= most_coefficients
        limit = f"{most_columns} and {most_coefficients:,}"
    if not fits:
        raise ProblemTooLargeError(f"{subject}: {excess}, and the limit is {limit}. {ALTERNATIVE}")
    needed = results + COEFFICIENT_BYTES * coefficients + MATRIX_BYTES * matrix**2
    require_memory(needed, subject, ALTERNATIVE)


def _native_bytes(batch: Batch) -> float:
    """What one wave holds while it runs, or one step of the interior-point method."""
    rows = batch.rows
    size = batch.margins.n_scores + TYPICAL_RANK
    if rows.has_exact_span and (span := rows.span()) is not None:  # empty columns are free
        rows = span[0]
    entries = size * (SCORE_ARRAYS * rows.n + WEIGHT_ARRAYS * rows.p)
    if (order := min(rows.n, rows.p)) <= rows.most_order:
        entries += SQUARE_ARRAYS * order**2
    entries *= min(len(batch), wave_width(batch))
    if choose_method(batch) is not solve_in_waves:
        entries = max(entries, step_entries(batch))
    return 8.0 * entries
