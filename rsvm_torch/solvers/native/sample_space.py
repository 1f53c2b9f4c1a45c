"""Small wide problems in the penalty form, as the methods in sample space see them."""

from typing import NamedTuple

from rsvm_torch.core.problem import Problem
from rsvm_torch.support.arrays import Array, indices, inner, namespace

# These methods factor a matrix with about this many rows for each problem, at every step.
MOST_ORDER = 1024


class SampleSpace(NamedTuple):
    """Unlike elsewhere in the solver, the rows lie along the second axis."""

    X: Array  # (B, n, p)
    kernel: Array  # (B, n, n), XX'
    normals: Array  # (B, n, J, K)
    weight: Array  # (B, n), lam c
    mean_square: Array  # (B,) of a row's length

    def combined(self, beta: Array) -> Array:
        """``(B, n, K)``: the sum of each row's normals, with the ``(B, n, J)`` weights ``beta``."""
        return (beta[:, :, None] @ self.normals)[:, :, 0]


def suits_sample_space(problem: Problem) -> bool:
    """Whether the problems are small, and square, as wide ones are in the span of their rows."""
    rows = problem.rows
    is_small = rows.n * max(problem.margins.n_scores, 2) <= MOST_ORDER
    return rows.whole and rows.n == rows.p and is_small and not problem.budgeted


def in_sample_space(problem: Problem) -> SampleSpace:
    """The same problems."""
    B, n = problem.c.shape
    X = problem.rows.gather(namespace(problem.c).broadcast_to(indices(problem.c[0]), (B, n)))
    weight = problem.parameter[:, None] * problem.c
    return SampleSpace(X, X @ X.mT, problem.margins.normals(), weight, inner(X, X) / n)
