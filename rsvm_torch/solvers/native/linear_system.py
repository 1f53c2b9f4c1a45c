"""Choose the cheapest way to solve with the Hessian."""

from collections.abc import Callable

from rsvm_torch.solvers.native import direct
from rsvm_torch.solvers.native.conjugate_gradient import Iterated, conjugate_gradient
from rsvm_torch.solvers.native.hessian import Hessian
from rsvm_torch.support.arrays import Array, namespace

MOST_ENTRIES = 2**22  # 32 MB: the most that a direct solve may build for one problem
INTERPRETER_COST = 1.2e6  # in flops, for one step of conjugate gradients on a whole batch
SCORE_COST = 100.0  # for each score, in such a step
LEAST_STEPS, MOST_STEPS = 4, 1000  # fewer are rarely enough to be worth trying
PATIENCE = 2  # iterate for this many times the cost of a direct solve


def solve_system(hessian: Hessian, rhs: Array, accuracy: Array) -> Iterated:
    """Solve to the relative ``accuracy``: by iterating, unless a direct solve is cheaper."""
    rows, (B, size, _) = hessian.rows, rhs.shape
    options = _direct_methods(hessian, size)
    if not options:
        return conjugate_gradient(hessian, rhs, accuracy, MOST_STEPS)
    cost, method = min(options, key=lambda option: option[0])
    step_cost = 2 * rows.product_cost(size) + SCORE_COST * size * rows.n + INTERPRETER_COST / B
    affordable = int(cost / step_cost)
    if affordable >= LEAST_STEPS:
        iterated = conjugate_gradient(hessian, rhs, accuracy, PATIENCE * affordable)
        if iterated.converged:
            return iterated
    return Iterated(method(hessian, rhs), True, 0)


def _direct_methods(
    hessian: Hessian, size: int
) -> list[tuple[float, Callable[[Hessian, Array], Array]]]:
    """Those that apply and fit in memory, with their costs."""
    rows, options = hessian.rows, []
    if hessian.spectrum.complete:
        counts = rows.total((hessian.gamma > 0).sum(1))
        n_active = float(namespace(counts).amax(counts))
        if (size * rows.p) ** 2 <= MOST_ENTRIES:
            cost = direct.feature_space_cost(hessian, n_active)
            options.append((cost, direct.solve_in_feature_space))
        if rows.whole and not hessian.curvature.removed and n_active**2 <= MOST_ENTRIES:
            cost = direct.sample_space_cost(hessian, n_active)
            options.append((cost, direct.solve_in_sample_space))
    return list(options)
