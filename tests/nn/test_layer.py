"""The layer as a well-behaved module, on both back ends."""

import copy
import gc
import pickle
import sys
import threading

import numpy as np
import pytest
import torch
from lightning.pytorch.utilities import move_data_to_device
from problems import clustered
from sklearn.exceptions import ConvergenceWarning
from torch.autograd import forward_ad
from torch.utils._pytree import tree_map_only

from rsvm_torch import ConicSVMLayer, InfeasibleError, solve
from rsvm_torch.solver.conic import cvxpylayer as conic_layer

X, y = map(torch.tensor, clustered(16, 3, sigma=0.5))


@pytest.fixture(params=["auto", "cvxpylayers"])
def layer(request):
    return ConicSVMLayer(lam=2.0, solver=request.param)


def step(layer, X, y):
    X = X.clone().requires_grad_()
    solution = layer(X, y)
    (solution.w.sum() + solution.z.sum() + solution.objective.sum()).backward()
    return solution, X.grad


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_gives_the_solution_of_solve(layer, mode):
    with mode():
        solution = layer(X * 1, y)
    assert solution.status == "optimal"
    torch.testing.assert_close(solution.w, solve(X, y, lam=2.0, tol=1e-10).w, atol=1e-4, rtol=0)


def test_copies_and_pickles_after_a_forward_pass(layer):
    w = step(layer, X, y)[0].w
    for other in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
        assert torch.equal(other(X, y).w, w)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_solves_in_float64_and_answers_in_the_callers_precision(layer, dtype):
    with torch.autocast("cpu", torch.bfloat16):
        solution, grad = step(layer, X.to(dtype), y)
    exact, exact_grad = step(layer, X.to(dtype).double(), y)
    assert solution.w.dtype == solution.z.dtype == solution.objective.dtype == grad.dtype == dtype
    torch.testing.assert_close((solution.w, grad), (exact.w.to(dtype), exact_grad.to(dtype)))


def test_many_sizes_work_and_the_cache_is_bounded(layer):
    rows, labels = map(torch.tensor, clustered(103, 2, sigma=0.5))
    batches = [*zip(rows.split(32), labels.split(32), strict=True)]
    for batch in batches + [(rows[:n], labels[:n]) for n in range(2, 14)]:
        assert step(layer, *batch)[1].isfinite().all()
    assert conic_layer.compiled_layer.cache_info().currsize <= conic_layer.CACHED_SHAPES


@pytest.mark.parametrize("solver", ["auto", "cvxpylayers"])
def test_an_infeasible_problem_is_named_or_skipped(solver):
    rows = torch.tensor([[[1.0, 0.0], [0.0, 2.0]], [[1.0, 1.0], [1.0, 1.0]]], requires_grad=True)
    labels = torch.tensor([1, -1])
    with pytest.raises(InfeasibleError, match=r"problem \[1\] of the batch"):
        ConicSVMLayer(kappa=0.0, solver=solver)(rows, labels)
    solution = ConicSVMLayer(kappa=0.0, solver=solver, on_infeasible="status")(rows, labels)
    assert solution.status.tolist() == ["optimal", "infeasible"]
    torch.testing.assert_close(solution.w[0], torch.tensor([1.0, -0.5]))
    solution.w.sum().backward()
    assert rows.grad[0].any() and not rows.grad[1].any()


@pytest.mark.parametrize(
    ("rows", "labels"),
    [(X, y.abs()), (0 * X, y), (X[:2].repeat(8, 1), y), (X.T, y[:3]), (X[:1], y[:1])],
    ids=["one class", "zero features", "duplicate rows", "wide", "one row"],
)
def test_degenerate_batches_have_finite_gradients(layer, rows, labels):
    solution, grad = step(layer, rows, labels)
    assert solution.status == "optimal" and solution.w.isfinite().all() and grad.isfinite().all()


def test_says_where_a_nan_is(layer):
    rows = X.repeat(2, 1, 1)
    rows[1, 5, 2] = np.nan
    with pytest.raises(ValueError, match=r"X\[1, 5, 2\] is NaN"):
        layer(rows, y)


def test_memory_and_threads_stay_flat(layer):
    def held_after(calls):
        for _ in range(calls):
            step(layer, X[:6], y[:6])
        gc.collect()
        sys._clear_type_cache()  # which holds on to a bounded number of strings
        return sys.getallocatedblocks(), threading.active_count()

    (blocks, threads), (later_blocks, later_threads) = held_after(20), held_after(80)
    assert later_blocks - blocks < 40 and later_threads == threads  # a leak takes one a call


def test_inside_torch_compile(layer):
    def loss(X):
        return layer(2 * X, y).w.square().sum()

    leaf = X.clone().requires_grad_()
    values = [loss(leaf), torch.compile(loss, backend="aot_eager")(leaf)]
    torch.testing.assert_close(*[(value, torch.autograd.grad(value, leaf)) for value in values])


def test_lam_can_be_a_parameter():
    layer = ConicSVMLayer(lam=torch.nn.Parameter(torch.tensor(2.0)))
    solution = layer(X, y)
    solution.objective.backward()
    assert list(layer.state_dict()) == ["lam"]
    assert layer.lam.grad.item() == pytest.approx(solution.z.sum().item())


def test_changing_the_input_before_backward_is_an_error():
    rows = X.clone().requires_grad_() * 1
    solution = ConicSVMLayer(lam=1.0)(rows, y)
    rows.mul_(2)
    with pytest.raises(RuntimeError, match="inplace"):
        solution.w.sum().backward()


@pytest.mark.parametrize("output", ["w", "z", "objective"])
def test_higher_and_forward_derivatives_raise(output):
    rows, labels = clustered(20, 3, sigma=0.5)
    rows = torch.tensor(rows, requires_grad=True)

    def value(rows):
        return getattr(ConicSVMLayer(1.0)(rows, labels), output).sum() + rows.pow(2).sum()

    (gradient,) = torch.autograd.grad(value(rows), rows, create_graph=True)
    torch.testing.assert_close(gradient, torch.autograd.grad(value(rows), rows)[0])
    for attempt in (
        lambda: gradient.sum().backward(),
        lambda: torch.func.hessian(value)(rows.detach()),
        lambda: torch.autograd.functional.hessian(value, rows),
        lambda: torch.autograd.functional.jvp(value, rows, torch.ones_like(rows)),
    ):
        with pytest.raises(RuntimeError, match="differentiated once"):
            attempt()
    with forward_ad.dual_level(), pytest.raises(NotImplementedError, match="no forward mode"):
        value(forward_ad.make_dual(rows.detach(), torch.ones_like(rows)))


@pytest.mark.parametrize("convert", [np.array, torch.tensor])
@pytest.mark.parametrize("changed", ["X", "y", "sample_weight", "w", "gamma", "factor", "lam"])
def test_a_change_in_place_gives_the_right_gradient_or_an_error(changed, convert):
    rows, labels = clustered(20, 3, sigma=0.5)

    def gradient(name):
        lam = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
        inputs = {"X": rows, "y": 1.0 * labels, "sample_weight": np.ones(20)}
        inputs = {key: convert(value) for key, value in inputs.items()}
        solution = ConicSVMLayer(lam * 1)(**inputs)
        loss = solution.w.sum()
        if name:
            value = (inputs | vars(solution))[name]
            value[...] = -2 * value
        loss.backward()
        return lam.grad

    try:
        torch.testing.assert_close(gradient(changed), gradient(None))
    except RuntimeError as error:
        assert "inplace" in str(error)


@pytest.mark.parametrize(("name", "values"), [("lam", [0.7, 5.0]), ("kappa", [0.1, 0.3])])
def test_a_call_takes_its_own_lam_or_kappa(layer, name, values):
    given, kept = (torch.tensor(values, dtype=torch.float64, requires_grad=True) for _ in range(2))
    w = layer(X, y, **{name: given}).w
    expected = ConicSVMLayer(**{name: kept})(X, y).w
    torch.testing.assert_close(w, expected, atol=1e-4, rtol=0)
    (w.sum() + expected.sum()).backward()
    assert kept.grad.abs().min() > 1e-3
    torch.testing.assert_close(given.grad, kept.grad, atol=0, rtol=1e-3)
    assert layer(X, y).lam == 2.0


def test_a_call_with_both_forms_is_refused():
    with pytest.raises(ValueError, match="got both"):
        ConicSVMLayer(1.0)(X, y, lam=1.0, kappa=0.1)


@pytest.mark.parametrize(("name", "remedy"), [("lam", "log_lam.exp"), ("kappa", "logit.sigmoid")])
def test_a_learned_value_that_leaves_its_range_is_told_the_remedy(name, remedy):
    layer = ConicSVMLayer(**{name: torch.nn.Parameter(torch.tensor(0.2))})
    getattr(layer, name).data -= 1
    with pytest.raises(ValueError, match=remedy):
        layer(X, y)


@pytest.mark.parametrize(
    ("form", "remedy"),
    [
        ({"lam": 1e-3}, "Raise lam"),
        ({"lam": [2.0, 1e-3]}, "Raise lam"),
        ({"sample_weight": torch.full((16,), 1e-4)}, "sample_weight"),
        ({"kappa": 1.0}, "Lower kappa"),
    ],
)
def test_warns_where_w_is_zero(layer, form, remedy):
    with pytest.warns(UserWarning, match=remedy):
        assert layer(X, y, **form).w.abs().sum(-1).min() < 1e-5


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_small_w_or_an_infeasible_problem_gets_no_such_warning():
    assert ConicSVMLayer(1e-10)(1e6 * X, y).w.abs().max() < 1e-4
    assert ConicSVMLayer(kappa=0.0, on_infeasible="status")(X[[0, 0]], [1, -1]).w.norm() == 0


@pytest.mark.parametrize("transform", [lambda f: f, torch.func.grad], ids=["plain", "grad"])
def test_vmap_is_pointed_to_the_batch_axes(transform):
    objective = transform(lambda X, y: ConicSVMLayer(1.0)(X, y).objective)
    for in_dims, arguments in (((0, None), (X[None], y)), ((None, 0), (X, y[None]))):
        with pytest.raises(NotImplementedError, match="batch axes"):
            torch.func.vmap(objective, in_dims)(*arguments)


def test_only_the_certified_problems_of_a_batch_pass_a_gradient_on(library):
    def gradients(**settings):
        leaves = X.repeat(2, 1, 1), torch.ones(2, 16), torch.tensor([0.5, 300.0])
        rows, weight, lam = (leaf.requires_grad_() for leaf in leaves)
        solution = ConicSVMLayer(1.0, **settings)(rows, y, weight, lam=lam)
        (solution.w.sum() + solution.objective.sum()).backward()
        return solution, torch.cat([leaf.grad.reshape(2, -1) for leaf in leaves], 1)

    with pytest.warns(ConvergenceWarning, match="no gradient.*max_iter"):
        early, _ = gradients(max_iter=3)
        solution, found = gradients(max_iter=3, tol=early.gap.mean().item())
    is_proved = torch.tensor(solution.status == "optimal")
    assert is_proved.sum() == 1 and found[is_proved].any() and not found[~is_proved].any()


@pytest.mark.parametrize(
    "episodes",
    [
        [X.clone().requires_grad_()] * 2,
        [X, X[:9]],
        [X.tolist(), X[:9].tolist()],
        torch.nested.as_nested_tensor([X, X[:9]], layout=torch.jagged),
    ],
    ids=["list", "ragged", "ragged lists", "nested"],
)
def test_separate_episodes_are_told_how_to_pad(episodes):
    with pytest.raises(ValueError, match=r"^X is a .*stack.*sample_weight is 0.*-100"):
        ConicSVMLayer(1.0)(episodes, y)


def test_lightning_and_torch_find_the_tensors_of_a_solution():
    solution = ConicSVMLayer(1.0)(X.clone().requires_grad_(), y)
    moved = move_data_to_device(solution, "meta")
    detached = tree_map_only(torch.Tensor, torch.Tensor.detach, solution)
    assert moved.w.is_meta and moved.gap.is_meta and moved.status == "optimal"
    assert torch.equal(detached.w, solution.w) and not detached.w.requires_grad
    assert solution.w.requires_grad
