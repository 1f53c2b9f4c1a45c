"""The simulated device follows CUDA's rules, and the count of waits misses none of their kinds."""

import copy
import pickle

import pytest
import torch
from array_api_compat import array_namespace
from devices import counting, simulation
from torch import nn

from rsvm_torch.support.arrays import to_numpy

WAITS = {
    "item": lambda x: x.sum().item(),
    "bool": lambda x: bool(x.any()),
    "tolist": lambda x: x.tolist(),
    "equal": lambda x: torch.equal(x, x),
    "nonzero": lambda x: x.nonzero(),
    "mask": lambda x: x[x > 0],
    "assignment to a mask": lambda x: x.index_put_((x > 0,), x[0, 0].clone()),
    "index on the host": lambda x: x[torch.tensor([0])],
    "unique": lambda x: x.unique(),
    "bincount": lambda x: x[0].long().bincount(),
    "repeat_interleave": lambda x: x.repeat_interleave(x[0].long(), dim=0),
    "eigh": torch.linalg.eigh,
    "svd": torch.linalg.svd,
    "cholesky": torch.linalg.cholesky,
    "solve": lambda x: torch.linalg.solve(x, x),
    "to the host": lambda x: x.to("cpu", non_blocking=True),
    "into the host": lambda x: torch.empty(3, 3).copy_(x),
    "from the host": lambda x: torch.ones(3).to(x.device),
    "tensor": lambda x: torch.tensor([1.0], device=x.device),
    "new_tensor": lambda x: x.new_tensor([1.0]),
    "asarray": lambda x: array_namespace(x).asarray([1.0], device=x.device),
}


@pytest.mark.parametrize("operation", WAITS.values(), ids=WAITS)
def test_a_wait_is_counted(device, operation):
    x = torch.eye(3, device=device)
    with counting() as work:
        operation(x)
    assert len(work.waits) == 1


def test_views_and_the_hosts_own_work_are_not_counted(device):
    x = torch.eye(3, device=device)
    with counting() as work:
        torch.linalg.cholesky_ex(x.T[:2, :2] * torch.ones(3).sum())
        torch.ones(3).to(device, non_blocking=True)
    assert not work.waits and len(work.kernels) == 3


def test_a_wait_names_its_line_even_in_a_backward_pass(device):
    x = torch.ones(3, device=device, requires_grad=True)
    x.register_hook(lambda gradient: to_numpy(gradient).fill(0))
    with counting() as work:
        x.square().sum().backward()
    assert [wait.split(":")[0] for wait in work.waits] == ["support/arrays.py"]


def test_tensors_do_not_mix_with_the_hosts(device):
    x, on_host = torch.ones(3, device=device), torch.ones(3)
    assert not x.is_cpu and x.device == device
    with pytest.raises(TypeError, match="numpy"):
        x.numpy()
    index = torch.arange(2, device=device)
    for mix in (x.add, x.dot, lambda t: torch.cat([x, t]), lambda t: t[index]):
        with pytest.raises(RuntimeError, match="device"):
            mix(on_host)


def test_a_network_trains_as_on_the_cpu(device):
    network = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4), nn.ReLU(True), nn.Linear(4, 2))
    moved, x = copy.deepcopy(network), torch.randn(8, 3)
    for model, place in ((network, "cpu"), (moved, device)):
        optimizer = torch.optim.SGD(model.parameters(), 0.1)
        model.to(place)(x.to(place)).square().sum().backward()
        optimizer.step()
    restored = pickle.loads(pickle.dumps(copy.deepcopy(moved)))
    assert restored[0].weight.device == device
    torch.testing.assert_close(restored.cpu().state_dict(), network.state_dict())


def test_the_simulation_leaves_nothing_behind():
    def accelerator():
        if torch.__version__ < "2.7" and not torch.accelerator.is_available():
            return None  # that release raises instead
        return torch.accelerator.current_accelerator()

    before = accelerator()
    with simulation() as device:
        pickled = pickle.dumps(torch.ones(3, device=device))
    assert accelerator() == before
    with pytest.raises(RuntimeError):
        pickle.loads(pickled)
