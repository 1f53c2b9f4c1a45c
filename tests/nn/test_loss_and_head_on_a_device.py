"""On a device, the loss and the head give the CPU's results, and a step does not wait."""

import copy
import re
import subprocess
import sys

import pytest
import torch
from devices import counting, devices_in_pickle, simulation
from locations import ROOT
from torch.nn.functional import one_hot

from rsvm_torch import ConicLoss, ConicSVMHead

y = torch.arange(30) % 3
X = torch.randn(30, 3, generator=torch.Generator().manual_seed(0)) + 2.0 * one_hot(y)
TARGETS = {
    "indices": y,
    "ignored": y.where(torch.arange(30) % 5 > 0, -100),
    "floats": y.float(),
    "soft": 0.7 * one_hot(y) + 0.3 * one_hot(y.roll(1)),
}
WEIGHT = torch.arange(30.0) % 4
each_target = pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)


def gradients(loss, steps, rows, *arguments):
    leaves = [rows.clone().requires_grad_() for _ in range(steps)]
    for leaf in leaves:
        loss(leaf, *arguments).backward()
    return torch.stack([leaf.grad for leaf in leaves])


def head_between_solves(**settings):
    """Its next seven steps do not solve."""
    head = ConicSVMHead(3, 3, **settings)
    gradients(head.loss, 1, X, y)
    head.load_state_dict(head.state_dict() | {"steps": torch.tensor(1025)})
    return head


@each_target
@pytest.mark.parametrize("is_moved", [True, False])
@pytest.mark.parametrize("settings", [{}, {"weight": [1.0, 2.0, 3.0]}, {"width": 2.0}], ids=str)
def test_the_loss_is_the_cpus_and_never_waits(device, settings, is_moved, target):
    plain, loss = ConicLoss(**settings), ConicLoss(**settings).to(device if is_moved else "cpu")
    batch = X.to(device), target.to(device)
    first = gradients(loss, 1, *batch)
    with counting() as work:
        later = gradients(loss, 6, *batch)
    assert not work.waits and len(work.kernels) < 6 * 105
    torch.testing.assert_close(torch.cat([first, later]).cpu(), gradients(plain, 7, X, target))
    torch.testing.assert_close(loss.cpu().state_dict(), plain.state_dict())


def test_a_loss_that_first_meets_the_device_in_validation_can_train(device):
    loss, batch = ConicLoss(), (X.to(device), y.to(device))
    with torch.inference_mode():
        loss(*batch)
    gradients(loss, 1, *batch)
    assert loss.steps == 1 and loss.current_width < 8


@each_target
@pytest.mark.parametrize("class_weight", [None, "balanced", [1, 2, 3]], ids=str)
def test_a_step_of_the_head_with_no_solve_does_not_wait(device, class_weight, target, monkeypatch):
    monkeypatch.setenv("RSVM_CUDA_GRAPHS", "0")  # test_graphs.py counts a replayed step
    plain = head_between_solves(class_weight=class_weight)
    head, batch = copy.deepcopy(plain).to(device), [own.to(device) for own in (X, target, WEIGHT)]
    first = gradients(head.loss, 1, *batch)
    with counting() as work:
        later = gradients(head.loss, 3, *batch)
    assert not work.waits and len(work.kernels) < 3 * 360
    expected = gradients(plain.loss, 4, X, target, WEIGHT)
    torch.testing.assert_close(torch.cat([first, later]).cpu(), expected)
    torch.testing.assert_close(head.cpu().state_dict(), plain.state_dict())


def test_the_head_takes_targets_and_weights_from_the_host_with_no_wait(device):
    head, rows = head_between_solves().to(device), X.to(device)
    gradients(head.loss, 1, rows, y)
    with counting() as work:
        gradients(head.loss, 1, rows, y, WEIGHT)
    assert work.kernels and not work.waits


def test_train_reads_no_state_if_the_mode_stays(monkeypatch):
    """Hugging Face's Trainer calls it in every step."""
    head, checked = ConicSVMHead(3, 3), []
    for kind in (ConicSVMHead, ConicLoss):
        monkeypatch.setattr(kind, "_unsound", lambda module: checked.append(module) or [])
    head.train()
    assert not checked
    head.eval()
    assert checked == [head, head.criterion]


@pytest.mark.parametrize(
    ("settings", "is_moved"),
    [({}, True), ({"kappa": 0.2}, False), ({"differentiate": True}, True)],
    ids=str,
)
def test_the_head_solves_fits_and_predicts_as_on_the_cpu(device, settings, is_moved):
    plain, place = ConicSVMHead(3, 4, **settings), device if is_moved else torch.device("cpu")
    head, batch = copy.deepcopy(plain).to(place), (X, TARGETS["ignored"], WEIGHT)
    on_device = [own.to(device) for own in batch]
    found, expected = gradients(head.loss, 2, *on_device), gradients(plain.loss, 2, *batch)
    assert (found.cpu() - expected).norm() < 1e-2 * expected.norm()
    assert head.gap <= head.tol and head.suspect_share == plain.suspect_share

    assert head.fit(*on_device).w.device == device
    plain.fit(*batch)
    logits = head(on_device[0])
    assert logits.device == device and head.weight.device == place
    torch.testing.assert_close(logits.cpu(), plain(X), atol=1e-2, rtol=0)
    assert devices_in_pickle(head.cpu()) == {"cpu"}


def test_a_step_that_solves_adds_three_waits_to_the_solvers(device):
    head, batch = ConicSVMHead(3, 3).to(device), (X.to(device), y.to(device))
    gradients(head.loss, 1, *batch)
    with counting() as work:
        gradients(head.loss, 1, *batch)
    assert len([wait for wait in work.waits if wait.startswith(("nn/head", "nn/targets"))]) == 3


def test_a_batch_that_overflowed_leaves_the_heads_state_alone(device):
    head = head_between_solves().to(device)
    before = head.running_moments.clone()
    gradients(head.loss, 1, (X * torch.inf).to(device), y.to(device))
    assert torch.equal(head.running_moments, before)


def test_they_work_where_the_device_is_the_default(device):
    expected = ConicSVMHead(3, 3, class_weight=[1, 2, 3])
    expected.fit(X, y)
    with device:
        head, batch = ConicSVMHead(3, 3, class_weight=[1, 2, 3]), (X.to(device), y.to(device))
        for loss in (ConicLoss([1.0, 2.0, 3.0]), head.loss):
            assert gradients(loss, 2, *batch).any()
        head.fit(*batch)
    torch.testing.assert_close(head(batch[0]).cpu(), expected(X), atol=1e-2, rtol=0)


BAD_TARGETS = {
    "too large": (y + 1, "indices from 0 to 2"),
    "negative": (y - 1, "indices from 0 to 2"),
    "fractions": (y / 2, "indices from 0 to 2"),
    "no distribution": (2 * TARGETS["soft"], "must sum to 1"),
}


@pytest.mark.parametrize(("target", "message"), BAD_TARGETS.values(), ids=BAD_TARGETS)
def test_the_device_stops_at_a_bad_target(target, message):
    head = head_between_solves()
    with simulation() as device:
        for loss in (ConicLoss(), head.to(device).loss):
            with pytest.raises(RuntimeError, match=message):
                loss(X.to(device), target.to(device))


def test_the_device_stops_at_a_bad_weight():
    head = head_between_solves()
    with simulation() as device, pytest.raises(RuntimeError, match="sample_weight must be finite"):
        head.to(device).loss(X.to(device), y.to(device), -WEIGHT.to(device))


def test_a_step_that_solves_names_the_bad_row(device):
    with pytest.raises(ValueError, match=r"target\[2\] is 3"):
        ConicSVMHead(3, 3).loss(X.to(device), (y + 1).to(device))


def test_a_gpu_prints_why_it_stopped(cuda):
    """In a process of its own, since that one cannot use the GPU afterwards."""
    program = (
        "import torch; from rsvm_torch import ConicLoss;"
        "ones = torch.ones(4, 3, device='cuda'); ConicLoss()(ones, ones).item()"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode and "must sum to 1" in run.stdout + run.stderr


@each_target
def test_cuda_itself_sees_no_wait(cuda, target):
    head, batch = head_between_solves(class_weight=[1, 2, 3]), (X.to(cuda), target.to(cuda))
    for loss in (ConicLoss([1.0, 2.0, 3.0]), head.to(cuda).loss):
        gradients(loss, 1, *batch)
        torch.cuda.set_sync_debug_mode("error")
        try:
            found = gradients(loss, 3, *batch)
        finally:
            torch.cuda.set_sync_debug_mode("default")
        assert found.any()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_cudas_autocast_changes_no_gradient(cuda, dtype):
    batch = X.to(cuda), y.to(cuda)
    for make in (ConicLoss, lambda: ConicSVMHead(3, 3).to(cuda).loss):
        with torch.autocast("cuda", dtype):
            found = gradients(make(), 1, *batch)
        torch.testing.assert_close(found, gradients(make(), 1, *batch), atol=1e-3, rtol=0)


def test_the_manuals_page_runs_on_the_device(device):
    page, names = (ROOT / "docs" / "networks.md").read_text("utf-8"), {}
    with device:
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["logits"].device == names["criterion"].widths.device == device
