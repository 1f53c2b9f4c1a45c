"""Solve with the Hessian without forming it. Portable: see ``arrays.py``."""

from rsvm_torch.arrays import Array, across, combine, eigen, inner, project, with_row
from rsvm_torch.loss import positive
from rsvm_torch.solvers.hessian import Hessian, hessian_product


def conjugate_gradient(
    hessian: Hessian, gamma_sum: float, rhs: Array, accuracy: float, most_steps: int
) -> tuple[Array, bool]:
    """The solution, and whether the preconditioned residual fell by the factor ``accuracy``.

    The preconditioner treats ``h_i`` as independent of ``x_i``:
    ``J'J ≈ HH' ⊗ Σ γ_i x_i x_i' / Σ γ_i``. That shares its eigenvectors with ``S``, so it is
    inverted for free, and it undoes the scales and correlations of the columns.
    """
    basis, g = hessian.basis, positive(hessian.g)
    strength, mixing = eigen(across(project(hessian.H, hessian.H), hessian.group))
    diagonal, unmixing = rhs[:0], mixing[:0]
    for j in range(len(mixing)):
        share = max(float(strength[j]), 0.0) / max(gamma_sum, 1e-300)
        diagonal = with_row(diagonal, hessian.sigma + share * g)
        unmixing = with_row(unmixing, mixing[:, j] * 1.0)

    solution, direction, residual = rhs * 0.0, rhs * 0.0, rhs
    previous, target = 1.0, 0.0
    for step in range(most_steps):
        descent = project(combine(mixing, residual), basis) / diagonal
        descent = combine(combine(unmixing, descent), basis)
        energy = inner(residual, descent)
        if step == 0:
            target = accuracy * accuracy * energy
        if not energy > target:
            return solution, energy <= target
        direction = descent + energy / previous * direction
        product = hessian_product(hessian, direction)
        length, previous = energy / inner(direction, product), energy
        solution, residual = solution + length * direction, residual - length * product
    return solution, False
