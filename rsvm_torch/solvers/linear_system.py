"""Choose the cheapest way to solve with the Hessian."""

from rsvm_torch.arrays import Array, across, nonzero_columns
from rsvm_torch.solvers.conjugate_gradient import conjugate_gradient
from rsvm_torch.solvers.hessian import (
    Hessian,
    feature_space_cost,
    sample_space_cost,
    solve_in_feature_space,
    solve_in_sample_space,
)

MOST_ENTRIES = 2**22  # 32 MB: the largest matrix that a direct solve may build
FREE_FLOPS = 2e8  # a direct solve this cheap beats the interpreter's overhead in an iterative one
ITERATIVE_FLOPS_PER_ENTRY = 1500.0  # a typical run of conjugate gradients, for each entry of X
STEP_FLOPS = 6.0  # one step of conjugate gradients, for each entry of X and row of U
LEAST_STEPS, MOST_STEPS = 6, 2000  # fewer are rarely enough to be worth trying


def solve_small(hessian: Hessian, gamma_sum: float, rhs: Array, accuracy: float) -> Array:
    """The twin of ``solve_system`` in compiled code, where a direct solve is always affordable."""
    active = nonzero_columns(hessian.H)
    m, p = rhs.shape
    in_features, in_samples = (
        feature_space_cost(len(active), m, p),
        sample_space_cost(len(active), p),
    )
    affordable = int(min(in_features, in_samples) / (STEP_FLOPS * m * p * (len(hessian.X) + p)))
    if affordable >= LEAST_STEPS:
        solution, converged = conjugate_gradient(hessian, gamma_sum, rhs, accuracy, affordable)
        if converged:
            return solution
    if len(active) > 0 and in_samples < in_features:
        return solve_in_sample_space(hessian, active, rhs)
    return solve_in_feature_space(hessian, active, rhs)


def solve_system(hessian: Hessian, gamma_sum: float, rhs: Array, accuracy: float) -> Array:
    """Solve with half the Hessian, to at least the relative ``accuracy``."""
    active = nonzero_columns(hessian.H)
    m, p = rhs.shape
    n_active, n = across(rhs.new_tensor([len(active), len(hessian.X)]), hessian.group).tolist()
    options = []
    if (m * p) ** 2 <= MOST_ENTRIES:
        options.append((feature_space_cost(n_active, m, p), solve_in_feature_space))
    if hessian.group is None and max(n_active, p) ** 2 < MOST_ENTRIES and n_active:
        options.append((sample_space_cost(n_active, p), solve_in_sample_space))
    if options:
        cost, method = min(options, key=lambda option: option[0])
        if cost <= max(FREE_FLOPS, ITERATIVE_FLOPS_PER_ENTRY * n * p):
            return method(hessian, active, rhs)
    return conjugate_gradient(hessian, gamma_sum, rhs, accuracy, MOST_STEPS)[0]
