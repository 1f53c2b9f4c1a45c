"""The layer's gradients against central differences."""

import numpy as np
import pytest
import torch
from problems import blobs, clustered, separable, separable_classes

from rsvm_torch import ConicSVMLayer
from rsvm_torch.solver.native import linear_system

CASES = {
    "penalty": (clustered(40, 5, sigma=0.5), "lam", 2.0),
    "budget": (clustered(40, 5, sigma=0.5), "kappa", 0.25),
    "wide": (clustered(8, 12), "lam", 0.8),
    "wide budget": (clustered(8, 12), "kappa", 0.2),
    "hard margin": (separable(20, 4, seed=3), "lam", 1e4),
    "wide hard margin": (clustered(8, 12), "lam", 1e3),
    "no budget": (separable(20, 4, seed=3), "kappa", 0.0),
}
SMALL = {  # gradcheck solves twice for each entry of X
    "small penalty": (clustered(10, 3, sigma=0.5), "lam", 2.0),
    "small budget": (clustered(10, 3, sigma=0.5), "kappa", 0.25),
    "small and wide": (clustered(4, 6), "lam", 0.3),
    "small hard margin": (separable(8, 3, seed=3), "lam", 1e4),
    "no budget": CASES["no budget"],
}
JOINT = {
    "classes": (blobs(15, 3, 3, sigma=0.7), "lam", 2.0),
    "classes, budget": (blobs(15, 3, 3, sigma=0.7), "kappa", 0.25),
    "classes, wide": (blobs(6, 8, 3), "lam", 0.4),
    "classes, hard margin": (separable_classes(12, 4, 3), "lam", 1e4),
    "classes, no budget": (separable_classes(12, 4, 3), "kappa", 0.0),
}


def as_function(case, solver):
    (X, y), name, value = (CASES | JOINT | SMALL)[case]
    c = np.random.RandomState(0).uniform(0.5, 2, len(X))

    def outputs(X, c, *parameter):
        form = {name: parameter[0] if value else 0.0, "n_classes": 3 if case in JOINT else None}
        solution = ConicSVMLayer(**form, solver=solver)(X, y, c)
        assert (solution.factor.norm() < 1e-3) == ("hard" in case or not value)
        return solution.w, solution.z, solution.objective

    inputs = (X, c, value) if value else (X, c)
    return outputs, [torch.tensor(a, dtype=torch.float64, requires_grad=True) for a in inputs]


def assert_matches_differences(case, solver, rtol):
    outputs, inputs = as_function(case, solver)
    generator, step = torch.Generator().manual_seed(0), 1e-5
    for i, leaf in enumerate(inputs):
        direction = (
            torch.randn(leaf.shape, generator=generator, dtype=torch.float64) * leaf.detach()
        )
        ahead, behind = (
            outputs(*inputs[:i], leaf + h * direction, *inputs[i + 1 :]) for h in (step, -step)
        )
        for output, high, low in zip(outputs(*inputs), ahead, behind, strict=True):
            probe = torch.randn(output.shape, generator=generator, dtype=torch.float64)
            (grad,) = torch.autograd.grad(output, leaf, probe, retain_graph=True)
            expected = ((high - low) * probe).sum().item() / (2 * step)
            assert (grad * direction).sum().item() == pytest.approx(
                expected, rel=rtol, abs=rtol / 10
            )


@pytest.mark.parametrize("case", CASES | JOINT)
def test_native(case):
    assert_matches_differences(case, "auto", 1e-4)


@pytest.mark.parametrize("case", ["wide budget", "classes"])
def test_native_in_torch(case, monkeypatch):
    monkeypatch.setattr("rsvm_torch.support.arrays.NUMPY_DEVICES", ())
    assert_matches_differences(case, "auto", 1e-4)


@pytest.mark.parametrize("case", ["budget", "classes, budget"])
def test_native_by_conjugate_gradients(case, monkeypatch):
    monkeypatch.setattr(linear_system, "MOST_ENTRIES", 0)
    assert_matches_differences(case, "auto", 1e-4)


@pytest.mark.parametrize("case", ["penalty", "budget", "wide", "classes", "classes, budget"])
def test_cvxpylayers(case):
    assert_matches_differences(case, "cvxpylayers", 1e-4)


@pytest.mark.parametrize("case", SMALL)
def test_gradcheck_native(case):
    assert torch.autograd.gradcheck(*as_function(case, "auto"))


@pytest.mark.parametrize("form", [{"lam": 2.0}, {"kappa": 0.3}], ids=str)
def test_gradcheck_cvxpylayers(form):
    X, y = clustered(10, 3, sigma=0.5)
    layer = ConicSVMLayer(**form, solver="cvxpylayers")
    assert torch.autograd.gradcheck(lambda X: layer(X, y).w, torch.tensor(X, requires_grad=True))


def test_gradcheck_through_broadcast_axes():
    X, y = clustered(12, 3, sigma=0.5)
    inputs = [torch.tensor(a, requires_grad=True) for a in (X, np.array([[1.0], [3.0]]))]
    labels = np.stack([y, np.roll(y, 1), -y])
    assert torch.autograd.gradcheck(lambda X, lam: ConicSVMLayer(lam)(X, labels).w, inputs)


@pytest.mark.parametrize("solver", ["auto", "cvxpylayers"])
def test_a_tiny_incoming_gradient_is_not_lost(solver):
    outputs, inputs = as_function("penalty", solver)
    total = outputs(*inputs)[0].sum()
    (whole,) = torch.autograd.grad(total, inputs[0], retain_graph=True)
    (tiny,) = torch.autograd.grad(1e-12 * total, inputs[0])
    assert whole.norm() > 0.1
    torch.testing.assert_close(1e12 * tiny, whole)
