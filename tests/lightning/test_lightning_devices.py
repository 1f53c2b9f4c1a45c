"""The module on a device: steps do not wait for it, and the head is the one that the CPU gives."""

import os
import re
from collections import UserDict
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
import torch
from devices import counting, devices_in_pickle
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EMAWeightAveraging, ModelCheckpoint
from locations import ROOT
from networks import DATASET, X, accuracy, assert_head_belongs, backbone, loader, module, trainer, y
from torch import nn
from torch.nn.functional import one_hot
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch import ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule, cross_validate
from rsvm_torch.lightning.refit import backlog, fitting
from rsvm_torch.lightning.refit.sample import Sample
from rsvm_torch.lightning.refit.stored import StoredInputs

on_gpu = partial(trainer, accelerator="auto", devices=1)


def between_solves(model):
    """The head solves in its next step, and then not for 63."""
    model.head.steps.fill_(1024)
    return model


class Counter(Callback):
    """The waits of each step, from the batch's arrival to the optimiser's end."""

    def __init__(self):
        self.waits, self.stack = [], ExitStack()

    def on_train_batch_start(self, *_):
        self.waits.append(self.stack.enter_context(counting()).waits)

    def on_train_batch_end(self, *_):
        self.stack.close()

    def on_exception(self, *_):
        self.stack.close()


class Tokens(UserDict):
    """Like a tokeniser's output, it can move to a device, and torch does not look into it."""

    def to(self, device, **options):
        return Tokens(x=self["x"].to(device, **options))


class ReadsTokens(nn.Linear):
    def forward(self, tokens):
        return super().forward(tokens["x"])


TARGETS = {
    "indices": y,
    "ignored": y.where(torch.arange(97) % 5 > 0, -100),
    "floats": y.float(),
    "soft": 0.8 * one_hot(y) + 0.2 * one_hot(y.roll(1)),
}


@pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)
def test_only_a_solve_and_an_epochs_end_wait(gpu, target, monkeypatch):
    given, fit = [], ConicSVMHead.fit

    def noted(head, features, *others):
        given.append([each.cpu() for each in (features - features.mean(0), *others)])
        return fit(head, features, *others)

    monkeypatch.setattr(ConicSVMHead, "fit", noted)
    make = partial(module, class_weight=[1, 2, 3])
    model, plain, counter = between_solves(make()), between_solves(make()), Counter()
    data = DataLoader(TensorDataset(X, target), 33)
    on_gpu(callbacks=[counter]).fit(model, data)
    assert [step for step, waits in enumerate(counter.waits) if waits] == [0, 2, 5]
    trainer().fit(plain, data)
    torch.testing.assert_close(*given, atol=1e-4, rtol=0)
    assert torch.equal(model(X).argmax(1), plain(X).argmax(1))
    if gpu.type != "cuda":  # the fit has a tie here, which a GPU's rounding decides otherwise
        torch.testing.assert_close(model(X), plain(X), atol=2e-2, rtol=0)


def test_inputs_that_must_be_pickled_do_not_wait_either(gpu):
    model, counter = between_solves(ConicSVMModule(ReadsTokens(5, 4), 4, 3)), Counter()
    batches = [(Tokens(x=rows), target) for rows, target in loader()]
    on_gpu(callbacks=[counter], max_epochs=1).fit(model, DataLoader(batches, None, collate_fn=list))
    assert [step for step, waits in enumerate(counter.waits) if waits] == [0, 3]
    assert_head_belongs(model, Tokens(x=X))
    assert devices_in_pickle(model._keeper.refit) == {"cpu"}


def stream(place, sample, target, width):
    """Offer an epoch whose rows hold their numbers. Returns each step's waits and bytes held."""
    queue, waits, held = backlog.Backlog(sample), [], []
    for step, rows in enumerate(torch.arange(len(target)).split(50)):
        features, classes = rows[:, None].float().to(place), target[rows].to(place)
        inputs = StoredInputs.copy_of(features.repeat(1, width))
        with counting() as work:
            queue.add(step, StoredInputs(inputs.leaves, inputs.structure, True), features, classes)
        waits.append(work.waits)
        held.append(sum(step.nbytes for step in queue._steps))
    queue.hand_over()
    return waits, held


def numbers(sample):
    return sorted(torch.cat([rows.features for rows in sample.latest().parts]).flatten().tolist())


@pytest.mark.parametrize(
    ("most_rows", "most_bytes", "width"),
    [(10**5, 10**7, 1), (100, 10**7, 1), (10**5, 800_000, 100), (10**5, 800_000, 1000)],
    ids=["all fit", "few rows", "few bytes", "large inputs"],
)
def test_the_sample_has_the_cpus_rows_within_bounded_memory(device, most_rows, most_bytes, width):
    target = torch.tensor(np.random.default_rng(0).choice([0, 1, -100], 4000, p=[0.8, 0.1, 0.1]))
    sample, plain = Sample(2, most_rows, most_bytes), Sample(2, most_rows, most_bytes)
    waits, held = stream(device, sample, target, width)
    stream("cpu", plain, target, width)
    assert numbers(sample) == numbers(plain) and max(held) <= most_bytes // 2
    assert sum(map(bool, waits)) <= 4
    with_inputs = [rows for rows in sample.latest().parts if rows.inputs]
    assert sum(map(len, with_inputs)) >= 40
    for rows in with_inputs:
        assert torch.equal(rows.inputs.tensors[0][:, :1], rows.features)


def test_large_inputs_of_many_classes_leave_the_latest_batch_whole(device):
    sample = Sample(500, 10**5, 800_000)
    waits, _ = stream(device, sample, torch.arange(1000) % 500, 1000)
    assert not any(waits[2:])
    kept = torch.cat([rows.features for rows in sample.latest().parts if rows.inputs])
    assert sorted(kept.flatten().tolist()) == list(range(950, 1000))


def test_a_large_sample_takes_no_more_of_the_device(device, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_BYTES", 100_000)
    sample = Sample(2, 10**5, 10**9)
    _, held = stream(device, sample, torch.arange(1000) % 2, 100)
    assert 0 < max(held) <= 100_000
    assert sum(len(rows) for rows in sample.latest().parts if rows.inputs) == 1000


def test_rows_that_the_sample_would_drop_stay_on_the_device(device, monkeypatch):
    sample, copied = Sample(2, 100, 10**7), []
    monkeypatch.setattr(sample.current, "add", lambda rows: copied.append(len(rows)))
    stream(device, sample, torch.arange(4000) % 2, 1)
    assert sum(copied) == 100


def test_each_row_counts_once_however_often_a_closure_runs(gpu):
    model = between_solves(module(optimizer=partial(torch.optim.LBFGS, lr=0.01, max_iter=3)))
    on_gpu(max_epochs=1).fit(model, loader())
    assert model._keeper.refit.counts.tolist() == y.bincount().tolist()


def assert_trains(precision, **settings):
    model = between_solves(module(optimizer=partial(torch.optim.SGD, lr=0.01), **settings))
    before, run = model.backbone[0].weight.clone(), on_gpu(precision=precision)
    noisy = torch.where(torch.arange(97) % 8 == 0, (y + 1) % 3, y)  # so that there is a gradient
    run.fit(model, DataLoader(TensorDataset(X, noisy), 16), loader())
    assert run.callback_metrics["val_acc"] > 0.9 and run.callback_metrics["solver_gap"] <= 1e-6
    assert not torch.equal(model.backbone[0].weight, before.to(model.dtype))


@pytest.mark.parametrize("precision", ["32-true", "64-true", "bf16-true", "16-true"])
def test_it_trains_in_each_true_precision(gpu, precision):
    assert_trains(precision)


@pytest.mark.parametrize("precision", ["16-mixed", "bf16-mixed"])
def test_it_trains_in_mixed_precision(cuda, precision):
    assert_trains(precision)


@pytest.mark.parametrize("has_room", [True, False])
def test_the_refit_solves_on_the_gpu_if_that_has_room(gpu, has_room, monkeypatch):
    places, fit = [], ConicSVMHead.fit

    def noted(head, features, *others):
        places.append(features.device.type)
        if not (has_room or features.is_cpu):
            raise torch.OutOfMemoryError
        return fit(head, features, *others)

    model = between_solves(module())
    with monkeypatch.context() as patch:
        patch.setattr(ConicSVMHead, "fit", noted)
        patch.setattr(fitting, "SOLVING_DEVICES", (gpu.type,))
        on_gpu(max_epochs=1).fit(model, loader())
    assert places == [gpu.type] + ["cpu"] * (not has_room)
    assert_head_belongs(model)


def test_it_trains_under_nccl_with_recorded_steps(cuda, monkeypatch):
    monkeypatch.setattr("rsvm_torch.support.graphs.RECORDING_SECONDS", 0.0)
    monkeypatch.setattr(os, "environ", dict(os.environ))  # Lightning leaves the ranks there
    model = module()
    try:
        on_gpu(strategy="ddp", max_epochs=4).fit(model, loader(), loader())
        assert torch.distributed.get_backend() == "nccl"
    finally:
        torch.distributed.destroy_process_group()
    assert accuracy(model) > 0.9


def test_a_resumed_run_matches_an_unbroken_one(gpu, tmp_path):
    whole, resumed = between_solves(module(refit_rows=40)), module(refit_rows=40)
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=2, save_top_k=-1)
    ends = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    on_gpu(callbacks=[saver, ends], enable_checkpointing=True).fit(whole, loader())
    on_gpu().fit(resumed, loader(), ckpt_path=tmp_path / "epoch=0.ckpt", weights_only=False)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=1e-5, rtol=0)


def test_a_checkpoint_within_an_epoch_has_a_head_for_the_rows_so_far(gpu, tmp_path):
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=3)
    run = on_gpu(callbacks=[saver], enable_checkpointing=True, max_epochs=1)
    run.fit(between_solves(module()), loader())
    saved = ConicSVMModule.load_from_checkpoint(
        tmp_path / "step=3.ckpt", "cpu", backbone=backbone(), weights_only=False
    )
    assert_head_belongs(saved.cpu(), X[:96], y[:96])


def test_the_head_follows_averaged_weights_and_nothing_stays_on_the_device(gpu):
    model = between_solves(module(lr=0.02))
    on_gpu(callbacks=[EMAWeightAveraging(decay=0.5)]).fit(model, loader(), [loader(), loader()])
    assert_head_belongs(model)
    assert devices_in_pickle(model) == {"cpu"}
    assert torch.cat(on_gpu().predict(model, loader())).eq(y).float().mean() > 0.9


@pytest.fixture
def counted_gpu(gpu, monkeypatch):
    """Each fold forks the random state of every device. The simulated one has none."""
    if gpu.type != "cuda":
        monkeypatch.setattr(torch.accelerator, "device_count", lambda: 0)
    return gpu


def test_cross_validation_gives_the_cpus_probabilities(counted_gpu):
    def search(accelerator):
        options = {"cv": 2, "max_epochs": 1, "enable_progress_bar": False}
        return cross_validate(module, DATASET, {"lam": [3.0]}, accelerator=accelerator, **options)

    found = search("auto")
    np.testing.assert_allclose(found.probabilities, search("cpu").probabilities, atol=2e-2)
    assert accuracy(found.best_module) > 0.9


def test_the_manuals_page_runs_on_the_gpu(counted_gpu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "lightning.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["trainer"].strategy.root_device == counted_gpu
