"""Choose the cheapest way to solve with the Hessian."""

from collections.abc import Callable

from rsvm_torch.solver.native import direct
from rsvm_torch.solver.native.conjugate_gradient import Iterated, conjugate_gradient
from rsvm_torch.solver.native.hessian import Hessian
from rsvm_torch.support.arrays import TINY, Array, column_inner, namespace

MOST_ENTRIES = 2**22  # 32 MB: the most that a direct solve may build for one problem
INTERPRETER_COST = 1.2e6  # in flops, for one step of conjugate gradients on a whole batch
SCORE_COST = 100.0  # for each score, in such a step
LEAST_STEPS, MOST_STEPS = 4, 1000  # fewer are rarely enough to be worth trying
PATIENCE = 2  # iterate for this many times the cost of a direct solve
STIFF = 1e3  # a row's curvature, beside the 1 of ‖U‖²


class LinearSystem:
    """Solves by iterating, unless a direct solve is cheaper. A factorisation is used again."""

    def __init__(self, hessian: Hessian) -> None:
        self.hessian = hessian
        self._inverse: direct.Inverse | None = None

    def solve(self, rhs: Array, accuracy: Array) -> Iterated:
        """Solve to the relative ``accuracy``."""
        hessian = self.hessian
        (B, size, _) = rhs.shape
        if self._inverse is None:
            options = _direct_methods(hessian, size)
            if not options:
                return conjugate_gradient(hessian, rhs, accuracy, MOST_STEPS)
            cost, invert = min(options, key=lambda option: option[0])
            rows = hessian.rows
            step_cost = 2 * rows.product_cost(size) + SCORE_COST * size * rows.n
            affordable = int(cost / (step_cost + INTERPRETER_COST / B))
            if affordable >= LEAST_STEPS and not _is_stiff(hessian):
                iterated = conjugate_gradient(hessian, rhs, accuracy, PATIENCE * affordable)
                if iterated.converged:
                    return iterated
            self._inverse = invert(hessian)
        return Iterated(self._inverse(rhs), True, 0)


def _is_stiff(hessian: Hessian) -> bool:
    """Whether a row is so near the kink that iterating would take hundreds of steps.

    The preconditioner pools the rows' curvatures, which fails where each row has its own direction.
    """
    if hessian.rows.n > hessian.rows.p:
        return False
    h = hessian.curvature.h
    mean_square = hessian.spectrum.values.sum(1) / (hessian.gamma.sum(1) + TINY)  # of a row
    return hessian.rows.any(column_inner(h, h) * mean_square[:, None] > STIFF)


def _direct_methods(
    hessian: Hessian, size: int
) -> list[tuple[float, Callable[[Hessian], direct.Inverse]]]:
    """Those that apply and fit in memory, with their costs."""
    rows = hessian.rows
    options = []
    if hessian.spectrum.complete:
        counts = rows.total((hessian.gamma > 0).sum(1))
        n_active = float(namespace(counts).amax(counts))
        if (size * rows.p) ** 2 <= MOST_ENTRIES:
            cost = direct.feature_space_cost(hessian, n_active)
            options.append((cost, direct.invert_in_feature_space))
        if rows.whole and not hessian.curvature.removed and n_active**2 <= MOST_ENTRIES:
            cost = direct.sample_space_cost(hessian, n_active)
            options.append((cost, direct.invert_in_sample_space))
    return list(options)
