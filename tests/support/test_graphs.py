"""Recorded steps give the result of those that are launched one by one."""

import pytest
import torch
from problems import episodes
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from rsvm_torch import solve
from rsvm_torch.support import graphs


class Tape(TorchDispatchMode):
    """Like a CUDA graph, it repeats operations on the same memory, and cannot read a value."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **kwargs or {})
        assert all(map(torch.is_tensor, tree_leaves(result))), op
        if not op.is_view and torch.Tag.inplace_view not in op.tags:
            self.calls.append((op, args, kwargs or {}, result))
        return result

    def replay(self):
        for op, args, kwargs, result in self.calls:
            for kept, new in zip(*map(tree_leaves, (result, op(*args, **kwargs))), strict=True):
                kept.copy_(new)


@pytest.fixture(params=["tape", "cuda"])
def recording(request, monkeypatch):
    """A device that can record, and the list of what it has recorded."""
    recorded, record = [], graphs._record

    def on_tape(call, device):
        with Tape() as tape:
            return tape.replay, call()

    if request.param == "tape":
        device, record = "cpu", on_tape
        monkeypatch.setattr("rsvm_torch.support.arrays.NUMPY_DEVICES", ())
        monkeypatch.setattr(graphs, "_cuda_stream", lambda array: 0)
    else:
        device = request.getfixturevalue("cuda")
    monkeypatch.setattr(graphs, "_record", lambda *given: recorded.append(given) or record(*given))
    graphs._graph.cache_clear()
    yield device, recorded
    graphs._graph.cache_clear()


def solved(device, wrong=0.4, count=3, **options):
    X, y = episodes(15, 40, signal=0.5, wrong=wrong, count=count)
    return solve(X.to(device), y, **{"lam": 3.0} | options, n_classes=5)


def test_a_recording_serves_other_values_and_leaves_earlier_results_alone(recording, monkeypatch):
    device, recorded = recording
    settings = [{}, {"wrong": 0.2}, {"lam": 1.0, "tol": 1e-9}, {"lam": 100.0}]
    expected = [solved(device, **options) for options in settings]
    assert not recorded  # it is off by default
    monkeypatch.setenv(graphs.SWITCH, "1")
    with torch.inference_mode():
        found = [solved(device, **settings[0])]
    found += [solved(device, **options) for options in settings[1:]]
    assert len(recorded) == 3  # an exchange, a step along the path, and one that polishes
    for one, other in zip(found, expected, strict=True):
        torch.testing.assert_close((one.w, one.n_iter), (other.w, other.n_iter))


def test_few_shapes_are_kept(recording, monkeypatch):
    device, recorded = recording
    monkeypatch.setenv(graphs.SWITCH, "1")
    for count in (3, 1, 3, 1):  # a loader's usual batch, and its last
        solved(device, count=count)
    assert len(recorded) == 4
    assert all((solved(device, count=count).status == "optimal").all() for count in (2, 4))
    assert graphs._graph.cache_info().currsize == graphs.MOST_GRAPHS
