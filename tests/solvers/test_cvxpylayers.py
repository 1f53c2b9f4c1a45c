"""The solver behind ``solver="cvxpylayers"``, against the native derivative and against CVXPY."""

import pytest
import torch
from cvxpylayers.torch import CvxpyLayer
from problems import training_batch

from rsvm_torch import ConicSVMLayer
from rsvm_torch.solvers.conic import cone_program, cvxpylayer


def assert_gradients_agree(kind, n, p, n_classes=None, **form):
    X, y = training_batch(kind, n, p, n_classes)
    gradients = []
    for solver in ("auto", "cvxpylayers"):
        rows = X.clone().requires_grad_()
        solution = ConicSVMLayer(**form, solver=solver, n_classes=n_classes)(rows, y)
        assert solution.status == "optimal"
        gradients += torch.autograd.grad(solution.w.cos().sum() + solution.z[::2].sum(), rows)
    assert gradients[0].norm() > 0.01
    assert (gradients[1] - gradients[0]).norm() < 1e-5 * gradients[0].norm()


@pytest.mark.parametrize(("p", "n_classes"), [(64, None), (16, 10)])
def test_a_batch_of_training_size(p, n_classes):
    assert_gradients_agree("unit rows", 128, p, n_classes, lam=3.0)


@pytest.mark.parametrize("kind", ["collinear", "ReLU", "badly scaled", "duplicates"])
@pytest.mark.parametrize("n_classes", [None, 3])
def test_an_ill_conditioned_batch(kind, n_classes):
    assert_gradients_agree(kind, 48, 12, n_classes, lam=3.0)


@pytest.mark.parametrize("form", [{"lam": 3.0}, {"kappa": 0.3}], ids=str)
@pytest.mark.parametrize("n_classes", [None, 3])
def test_clarabel_takes_over_where_scs_does_not_converge(form, n_classes, monkeypatch):
    monkeypatch.setitem(cone_program.QUICK_SCS, "max_iters", 2)
    monkeypatch.setitem(cone_program.PATIENT_SCS, "max_iters", 2)
    assert_gradients_agree("Gaussian", 30, 5, n_classes, **form)


@pytest.mark.parametrize("n_scores", [1, 3])
def test_the_lean_compilation_gives_cvxpys_own_program(n_scores):
    shape = (6, 3, n_scores, True)
    program = cvxpylayer.parametric_sdp(*shape)
    theirs = CvxpyLayer(*program, solver="DIFFCP", canon_backend="COO").ctx.reduced_A
    ours = cvxpylayer.compiled_layer(*shape).ctx.reduced_A
    assert ours.matrix_data.nnz > 50
    assert (ours.matrix_data != theirs.matrix_data).nnz == 0
