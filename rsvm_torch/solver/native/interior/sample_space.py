"""Small problems as the interior-point method sees them: by the inner products of their rows."""

from typing import NamedTuple

from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import Array, column_inner, diagonal, indices, namespace, row_inner
from rsvm_torch.support.linear_algebra import add_to_diagonal, whitening

JITTER = 1e-13  # of each row's squared length; it lets Cholesky factor dependent rows


class Span(NamedTuple):
    """The rows in an orthonormal basis of ``d = min(n, p)`` vectors, whose span holds them."""

    kernel: Array  # (B, n, n), XX'
    Z: Array  # (B, n, d)
    mixing: Array | None  # (B, d, n) the basis is mixing @ X; if None, it is the columns' own

    def widened(self, vectors: Array, problem: Problem) -> Array:
        """``(B, m, d)`` vectors in the ``p`` columns of ``X``."""
        return vectors if self.mixing is None else problem.rows.combine(vectors @ self.mixing)


class SampleSpace(NamedTuple):
    """What a step needs of the problems.

    A row with no weight, or of zeros, is *idle*: it has no say in the optimum. Leaving it out would
    change the shapes. So a stand-in takes its place, which meets its margins with room to spare and
    is coupled to no other row.
    """

    kernel: Array  # (B, n, n), with zeros for the idle rows
    Z: Array  # (B, n, d), likewise
    weight: Array  # (B, n), lam c
    idle: Array  # (B, n), 1 or 0
    own: Array  # (B, K, n), 1 at the score that the others are measured from, if there are others
    sign: Array  # (B, K, n) of each other score, in the margin that it has
    lead: Array  # (B, 1, n) that each margin asks for

    def margins(self, scores: Array) -> Array:
        """``scores``, less that of each row's own class."""
        return scores - column_inner(scores, self.own)[:, None]

    def balanced(self, m: Array) -> Array:
        """``m`` with the own entries that make each row's add up to zero."""
        return m - self.own * m.sum(1)[:, None]


def spread(Z: Array, V: Array) -> Array:
    """``(B, n)``: each ``x_i'V x_i``."""
    return row_inner(Z @ V, Z)


def gram(Z: Array, gamma: Array) -> Array:
    """``(B, d, d)``: ``Σ γ_i x_i x_i'``, for weights of either sign."""
    return (Z.mT * gamma[:, None]) @ Z


def span_of(problem: Problem) -> Span:
    """By Cholesky, since a device factors a batch by QR one matrix at a time."""
    rows = problem.rows
    xp = namespace(problem.c)
    B = len(problem.c)
    kernel = xp.broadcast_to(rows.kernel(), (B, rows.n, rows.n))
    if rows.p <= rows.n:
        every_row = xp.broadcast_to(indices(problem.c[0]), (B, rows.n))
        return Span(kernel, rows.gather(every_row), None)
    jitter = JITTER * diagonal(kernel) + problem.blank
    mixing = whitening(add_to_diagonal(xp.asarray(kernel, copy=True), jitter))
    return Span(kernel, kernel @ mixing.mT, mixing)


def in_sample_space(problem: Problem, span: Span) -> SampleSpace:
    """The same problems."""
    xp = namespace(problem.c)
    margins = problem.margins
    counts = (problem.c > 0) * (1 - problem.blank)
    typical = (problem.c * counts).sum(1) / counts.sum(1)
    own, sign = margins.own_and_sign()
    return SampleSpace(
        kernel=span.kernel * counts[:, None] * counts[:, :, None],
        Z=span.Z * counts[:, :, None],
        weight=problem.parameter[:, None] * xp.where(counts > 0, problem.c, typical[:, None]),
        idle=1 - counts,
        own=own,
        sign=sign,
        lead=margins.lead * (2 * counts[:, None] - 1),
    )
