"""Refuse a problem that its back end cannot hold, before any memory is spent."""

import os

from rsvm_torch.errors import ProblemTooLargeError
from rsvm_torch.problem import Batch

# The most columns, and the most coefficients n (p + 1)(p + 2) / 2 in the row constraints. An
# interior-point solver factors a dense matrix of order p²/2; SCS factors the coefficients once.
CONIC_LIMITS = {"mosek": (150, 20_000_000), "clarabel": (100, 5_000_000), "scs": (150, 10_000_000)}
LAYER_MOST_ORDER = 6000  # of the dense system in cvxpylayers' backward pass, about 6n + p²
DENSE_COPIES = 5  # standardising and solving hold about this many copies of the rows
NATIVE_SQUARE_MATRICES = 4  # an eigendecomposition, with its workspace


def check_size(batch: Batch, solver: str) -> None:
    """Raise ``ProblemTooLargeError`` with the size, the limit and the alternative."""
    n, p = batch.X.shape[-2:]
    alternative = "Use solver='auto', which solves the same problem at any such size."
    if solver == "cvxpylayers":
        order = 6 * n + (p + 1) * (p + 2)
        if order <= LAYER_MOST_ORDER:
            return
        excess = f"its gradient needs a dense system of order {order:,}"
        limit = f"{LAYER_MOST_ORDER:,}"
    elif solver in CONIC_LIMITS:
        most_columns, most_coefficients = CONIC_LIMITS[solver]
        coefficients = n * (p + 1) * (p + 2) // 2
        if p <= most_columns and coefficients <= most_coefficients:
            return
        excess = f"it has {p:,} columns and {coefficients:,} coefficients"
        limit = f"{most_columns} columns and {most_coefficients:,} coefficients"
    else:
        order = p if batch.group is not None else min(n, p)
        needed = 8 * (NATIVE_SQUARE_MATRICES * order**2 + 3 * len(batch) * n)
        if not batch.X.is_cpu or needed <= _memory():
            return
        excess = f"a batch of {len(batch):,} needs {needed / 1e9:,.1f} GB"
        limit = f"this machine's {_memory() / 1e9:,.1f} GB"
        alternative = "Use fewer columns (n_components, with a kernel) or a smaller batch."
    raise ProblemTooLargeError(
        f"A problem of {n:,} rows and {p:,} columns is too large for solver={solver!r}: "
        f"{excess}, and the limit is {limit}. {alternative}"
    )


def require_room(n: int, p: int, advice: str) -> None:
    """Raise before an estimator builds dense rows that will not fit."""
    needed = 8.0 * DENSE_COPIES * n * p
    if needed > _memory():
        raise ProblemTooLargeError(
            f"Fitting {n:,} dense rows of {p:,} columns needs {needed / 1e9:,.0f} GB; the limit "
            f"is this machine's {_memory() / 1e9:,.0f} GB. {advice}"
        )


def _memory() -> float:
    """In bytes."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return float("inf")
