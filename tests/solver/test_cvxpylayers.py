"""The solver behind ``solver="cvxpylayers"``, against the native derivative and against CVXPY."""

import pytest
import torch
from cvxpylayers.torch import CvxpyLayer
from problems import episodes, training_batch

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.solver.conic import cone_program, cvxpylayer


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


def all_gradients(solver, X, y, c, n_classes, name, value):
    leaves = [part.clone().requires_grad_() for part in (X, c, torch.tensor(value).double())]
    layer = ConicSVMLayer(1.0, solver=solver, n_classes=n_classes)
    solution = layer(leaves[0], y, leaves[1], **{name: leaves[2]})
    assert solution.status == "optimal"
    outcome = solution.w.sin().sum() + solution.z[::2].sum() + 0.1 * solution.objective
    return torch.autograd.grad(outcome, leaves)


def assert_all_gradients_agree(*arguments):
    native, other = (all_gradients(solver, *arguments) for solver in ("auto", "cvxpylayers"))
    assert native[0].norm() > 0.01
    torch.testing.assert_close(other, native, atol=1e-3, rtol=1e-3)
    return native


@pytest.mark.parametrize("form", [("lam", 3.0), ("kappa", 0.3)], ids=str)
@pytest.mark.parametrize("n_classes", [None, 3])
@pytest.mark.parametrize("weight", [0.0, 1e-12])
def test_a_row_without_weight_gets_the_native_gradient(weight, n_classes, form):
    X, y = training_batch("unit rows", 18, 4, n_classes)
    c = torch.ones(18).double().index_fill(0, torch.arange(4), weight)
    _, of_weights, _ = assert_all_gradients_agree(X, y, c, n_classes, *form)
    assert of_weights[:4].norm() > 0.05


@pytest.mark.parametrize("form", [("lam", 3.0), ("lam", 30.0), ("kappa", 0.2)], ids=str)
@pytest.mark.parametrize("rows", ["unit", "centred"])
@pytest.mark.parametrize("n_classes", [None, 3])
def test_wide_rows_are_solved_in_their_span(n_classes, rows, form):
    X, y = episodes(12, 500, wrong=0.3, form=rows, count=1, n_classes=n_classes or 2)
    labels = y if n_classes else 2 * y - 1
    assert_all_gradients_agree(X[0], labels, torch.ones(12).double(), n_classes, *form)


@pytest.mark.filterwarnings("error::UserWarning")
def test_scs_takes_our_matrices_without_a_warning():
    X, y = training_batch("unit rows", 12, 4, None)
    assert ConicSVMLayer(3.0, solver="cvxpylayers")(X, y).status == "optimal"
    assert solve(X, y, lam=3.0, solver="scs").status == "optimal"
