"""From the method's last point to a certificate.

The proof is made on the caller's own rows, so it does not rest on their span.
"""

from rsvm_torch.solver.certificate import Certified, certify
from rsvm_torch.solver.native.interior.conditions import pull, size
from rsvm_torch.solver.native.interior.derivative import Optimum
from rsvm_torch.solver.native.interior.progress import Progress
from rsvm_torch.solver.native.interior.sample_space import SampleSpace, Span
from rsvm_torch.solver.problem import Problem
from rsvm_torch.solver.spectrum import Spectrum
from rsvm_torch.support.arrays import Array, namespace, zeros
from rsvm_torch.support.graphs import Launcher
from rsvm_torch.support.linear_algebra import pivoted_cholesky

PIVOTS = 8  # at a time, so that few shapes serve every rank


def proved(
    problem: Problem, span: Span, data: SampleSpace, best: Progress, tol: float, launcher: Launcher
) -> tuple[Certified, Optimum]:
    """The certificate, and the point with a ``V`` that holds only what its factor does."""
    point = best.point
    factor, rank = _factor(point.V, best.aim * size(data, point), launcher)
    given = problem, span, pull(data, point) * (1 - data.idle)[:, None], factor, point.m, best.aim
    found = launcher.call(_certified, *given, tol, False)
    if not (found.gap <= tol).all():
        found = _certified(*given, tol, retry=True)
    K = problem.margins.n_scores
    point = point._replace(V=factor.mT @ factor)
    optimum = Optimum(span, data, point, found.U[:, :K], found.z, found.gap)
    return found._replace(U=found.U[:, : K + rank]), optimum


def _certified(
    problem: Problem,
    span: Span,
    pull: Array,
    factor: Array,
    m: Array,
    aim: Array,
    tol: float,
    retry: bool,
) -> Certified:
    U = namespace(pull).concat([problem.rows.combine(pull), span.widened(factor, problem)], axis=1)
    # The certificate chooses how far to shrink γ as if S were singular along every direction.
    worst = Spectrum(1 + 2 * aim[:, None], zeros(U, len(U), 1, problem.rows.p))
    return certify(problem, U, m, problem.parameter, tol, worst, retry)


def _factor(V: Array, least: Array, launcher: Launcher) -> tuple[Array, int]:
    """``(B, k, d)`` the transposed factor of ``V``, and how many of its rows are not all zeros.

    It is by Cholesky, since a device finds the eigenvalues of a batch one matrix at a time.
    """
    blocks: list[Array] = []
    rank = 0
    while rank == PIVOTS * len(blocks) and rank < V.shape[1]:
        block, V, count = launcher.call(_next_pivots, V, least)
        blocks.append(block)
        rank += int(count)
    return namespace(V).concat(blocks, axis=1), rank


def _next_pivots(V: Array, least: Array) -> tuple[Array, Array, Array]:
    xp = namespace(V)
    block, rest = pivoted_cholesky(xp.where(xp.isfinite(V), V, 0.0), least, PIVOTS)
    return block, rest, xp.any(block != 0, axis=(0, 2)).sum()
