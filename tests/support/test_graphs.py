"""Recorded kernels give the result of those that are launched one by one."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from devices import WAITING, counting
from lightning.pytorch.accelerators import CUDAAccelerator
from problems import blobs, episodes, training_batch
from torch.nn.functional import one_hot
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.checkpoint import checkpoint

from rsvm_torch import ConicSVMHead, ConicSVMLayer
from rsvm_torch.support import graphs, linear_algebra
from rsvm_torch.support.recording import Recorder


def tensors(result):
    return list(filter(torch.is_tensor, tree_leaves(result)))


class Tape(TorchDispatchMode):
    """Like a CUDA graph, it repeats operations on the same memory, and cannot read a value."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **kwargs or {})
        assert result is None or tensors(result), op
        assert op.overloadpacket.__name__ not in {*WAITING, "lift_fresh"}  # a copy from the host
        if not op.is_view and torch.Tag.inplace_view not in op.tags:
            call = op, args, kwargs or {}, result
            self.calls.append(tree_map_only(torch.Tensor, torch.detach, call))  # with these shapes
        return result

    def replay(self):
        for op, args, kwargs, result in self.calls:
            for kept, new in zip(*map(tensors, (result, op(*args, **kwargs))), strict=True):
                kept.copy_(new)


@pytest.fixture(params=["tape", "cuda"])
def recording(request, monkeypatch):
    """A device that can record, and the list of what it has recorded."""
    recorded, record = [], Recorder.record

    def on_tape(recorder, call):
        with Tape() as tape:
            return tape.replay, call()

    if request.param == "tape":
        device, record = "cpu", on_tape
        monkeypatch.setattr("rsvm_torch.support.arrays.NUMPY_DEVICES", ())
        monkeypatch.setattr(graphs, "_is_free_to_record", torch.is_tensor)
        monkeypatch.setattr(graphs, "_stream_of", lambda like: 0)
    else:
        device = request.getfixturevalue("cuda")
    monkeypatch.setattr(
        Recorder, "record", lambda *given: recorded.append(given[1]) or record(*given)
    )
    monkeypatch.setattr(graphs, "RECORDING_SECONDS", 0.0)
    graphs._replayer.cache_clear()
    yield device, recorded
    graphs._replayer.cache_clear()


def forward(device, wrong=0.4, count=3, n=15, n_classes=5, lam=3.0, weightless=0):
    if n_classes:
        X, y = episodes(n, 640, signal=0.5, wrong=wrong, count=count)
    else:
        X, y = training_batch("Gaussian", count * n, 8)
        X, y = X.view(count, n, 8), y.view(count, n)
    X = X.to(device).requires_grad_()
    c = (torch.arange(n) >= weightless).double().to(device).requires_grad_()
    found = ConicSVMLayer(lam, n_classes=n_classes)(X, y.roll(weightless), c)
    assert (found.status == "optimal").all()
    return found, X, c


def backward(found, X, c):
    gradients = torch.autograd.grad(found.w.sin().sum() + found.z.sum(), (X, c))
    return found.w.detach(), found.z.detach(), *gradients


def both_passes(device, **options):
    return backward(*forward(device, **options))


@pytest.mark.parametrize("shape", [{}, {"n_classes": None, "n": 70}, {"count": 17, "n": 50}])
def test_a_recording_serves_other_values_and_leaves_earlier_results_alone(
    shape, recording, monkeypatch
):
    device, recorded = recording
    settings = [shape | own for own in ({}, {"wrong": 0.0}, {"lam": 1.0}, {"weightless": 2})]
    monkeypatch.setenv(graphs.SWITCH, "0")
    expected = [both_passes(device, **options) for options in settings]
    assert not recorded
    monkeypatch.delenv(graphs.SWITCH)
    solved = [forward(device, **options) for options in settings]
    assert recorded
    torch.testing.assert_close([backward(*each) for each in solved], expected, atol=1e-6, rtol=1e-5)


@pytest.mark.parametrize("n", [15, 50])
def test_a_shape_is_recorded_when_it_comes_back_and_then_gives_the_same_bits(n, recording):
    device, recorded = recording
    first = both_passes(device, n=n, count=1)
    count = len(recorded)
    second = both_passes(device, n=n, count=1)
    assert len(recorded) > count + 4
    count = len(recorded)
    third = both_passes(device, n=n, count=1)
    assert len(recorded) == count
    assert all(map(torch.equal, first + first, second + third))


def test_shapes_that_take_little_time_are_not_recorded(recording, monkeypatch):
    device, recorded = recording
    monkeypatch.setattr(graphs, "RECORDING_SECONDS", 3600.0)
    for _ in range(2):
        both_passes(device, wrong=0.0)
    assert not recorded


def scaled_in_place(head, X, y):
    loss = head.loss(X, y)
    loss *= 3
    return loss


def with_a_penalty_on_the_gradient(head, X, y):
    (gradient,) = torch.autograd.grad(head.loss(X, y), X, create_graph=True)
    return gradient.square().sum()


STEPS = {
    "plain": lambda head, X, y: head.loss(X, y),
    "soft and weighted": lambda head, X, y: head.loss(X, 0.1 + 0.7 * one_hot(y), 1.0 * (y > 0)),
    "learned weights": lambda head, X, y: head.loss(X, y, X[:, 0].sigmoid()),
    "ignored": lambda head, X, y: head.loss(X, y.where(X[:, 0] < 1, -100)),
    "two batches": lambda head, X, y: head.loss(X, y) + head.loss(X.flip(0), y),
    "checkpointed": lambda head, X, y: checkpoint(head.loss, X, y, use_reentrant=False),
    "scaled in place": scaled_in_place,
    "second derivative": with_a_penalty_on_the_gradient,
}


@pytest.mark.parametrize(
    ("step", "class_weight"),
    [*((step, None) for step in STEPS), ("plain", "balanced"), ("plain", [1, 2, 3])],
    ids=str,
)
def test_the_heads_replayed_steps_give_the_same_gradients_and_state(
    step, class_weight, recording, monkeypatch
):
    device, recorded = recording

    def trained():
        head, found = ConicSVMHead(4, 3, class_weight=class_weight).to(device), []
        head.steps.fill_(1024)  # it solves once
        for seed in range(6):
            X, y = (torch.tensor(own).to(device) for own in blobs(24, 4, 3, seed=seed))
            X = X.float().requires_grad_()
            loss = STEPS[step](head, X, y)
            loss.backward()
            found.append((loss.detach(), X.grad, head.suspects))
        return found, head.state_dict()

    replayed = trained()
    functions = {launch.__self__.function.__name__ for launch in recorded}
    assert ("_both_passes" in functions) == (step != "learned weights")
    monkeypatch.setenv(graphs.SWITCH, "0")
    torch.testing.assert_close(replayed, trained())


def test_what_inference_mode_recorded_serves_training(recording):
    device, recorded = recording
    X, y = episodes(15, 640, signal=0.5, wrong=0.4, count=3)
    with torch.inference_mode():
        for _ in range(2):
            ConicSVMLayer(3.0, n_classes=5)(X.to(device), y)
    assert recorded
    found = [value.cpu() for value in both_passes(device)]
    torch.testing.assert_close(found, both_passes("cpu"), atol=1e-6, rtol=1e-5)


def test_threads_take_turns_at_a_graph(recording):
    device, _ = recording
    lams = [1.0, 2.0, 3.0, 4.0] * 2
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda lam: both_passes(device, lam=lam), lams))
    torch.testing.assert_close(found, [both_passes(device, lam=lam) for lam in lams])


def test_few_shapes_are_kept_and_no_large_one(recording, monkeypatch):
    device, _ = recording
    for count in range(1, graphs.MOST_SHAPES + 3):
        forward(device, count=count, wrong=0.0)
    assert graphs._replayer.cache_info().currsize == graphs.MOST_SHAPES
    graphs._replayer.cache_clear()
    monkeypatch.setattr(graphs, "MOST_BYTES", 10_000)
    forward(device)
    assert graphs._replayer.cache_info().currsize == 0


@pytest.fixture
def at_once(cuda, monkeypatch):
    """A GPU that records a function at its second use."""
    monkeypatch.setattr(graphs, "RECORDING_SECONDS", 0.0)
    graphs._replayer.cache_clear()
    return cuda


@pytest.mark.parametrize("freed_by", ["Lightning", "another shape's end"])
def test_a_graph_writes_to_no_workspace_that_was_freed(at_once, freed_by):
    problem = {"count": 1, "n": 265}  # whose products use the workspace
    for _ in range(3):
        both_passes(at_once, count=2)
        expected = both_passes(at_once, **problem)
    if freed_by == "Lightning":
        CUDAAccelerator().teardown()
    else:
        for count in range(3, graphs.MOST_SHAPES + 2):
            forward(at_once, count=count)
        torch.cuda.empty_cache()
    assert all(map(torch.equal, both_passes(at_once, **problem), expected))
    others = [torch.ones(2**22, device=at_once) for _ in range(32)]
    assert all(map(torch.equal, both_passes(at_once, **problem), expected))
    assert all((each == 1).all() for each in others)


def test_a_replayed_step_of_the_head_launches_little_and_does_not_wait(at_once):
    head = ConicSVMHead(4, 3).to(at_once)
    head.steps.fill_(1024)
    X, y = (torch.tensor(own).to(at_once) for own in blobs(24, 4, 3))
    X = X.float().requires_grad_()
    for _ in range(3):
        head.loss(X, y).backward()
    with counting() as work:
        for _ in range(12):
            head.loss(X, y).backward()
    assert not work.waits and len(work.kernels) < 12 * 100


def test_the_memory_of_old_shapes_is_given_back(at_once):
    def reserved_after(sizes):
        for n in sizes:
            for _ in range(2):
                both_passes(at_once, count=32, n=n)
        return torch.cuda.memory_reserved()

    first = reserved_after(range(60, 60 + graphs.MOST_SHAPES))
    assert reserved_after(range(45, 60)) < first


@pytest.mark.parametrize(("count", "order"), [(1, 130), (5, 130), (17, 130), (5, 20)])
def test_a_device_solves_by_lu_in_one_batch_or_matrix_by_matrix(count, order, device):
    generator = torch.Generator().manual_seed(0)
    A = torch.randn(count, order, order, dtype=torch.float64, generator=generator)
    x = torch.randn(count, order, dtype=torch.float64, generator=generator)
    solve = linear_algebra.lu_solver(A.to(device))
    torch.testing.assert_close(solve((A * x[:, None]).sum(2).to(device)).cpu(), x)
