"""The head follows the backbone's weights, and training does not notice."""

import pickle
import random
import signal
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch import seed_everything
from lightning.pytorch.callbacks import (
    EMAWeightAveraging,
    LambdaCallback,
    ModelCheckpoint,
    OnExceptionCheckpoint,
)
from networks import DATASET, X, accuracy, assert_head_belongs, backbone, loader, module, trainer, y
from torch import nn
from torch.utils.data import DataLoader, Subset, TensorDataset

from rsvm_torch import ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule

SORTED = Subset(DATASET, y.argsort(stable=True).tolist())


def load(path):
    return ConicSVMModule.load_from_checkpoint(path, backbone=backbone(), weights_only=True)


@pytest.fixture
def fits(monkeypatch):
    """The features, target and weights of each refit."""
    calls = []
    fit = ConicSVMHead.fit

    def recorded(head, *sample, **options):
        calls.append(sample)
        return fit(head, *sample, **options)

    monkeypatch.setattr(ConicSVMHead, "fit", recorded)
    return calls


class Restless(nn.Module):
    """Draws from every generator and moves a buffer, in evaluation mode too."""

    def __init__(self):
        super().__init__()
        self.register_buffer("calls", torch.zeros(()))

    def forward(self, inputs):
        noise = torch.rand(()) + np.random.rand() + random.random()
        self.calls += 1
        return inputs.add_(0.01 * noise) + (0.01 * self.calls if self.counting else 0)


@pytest.mark.parametrize("own_generator", [False, True])
@pytest.mark.parametrize("watch", ["validating", "saving"])
def test_watching_a_run_does_not_change_it(watch, own_generator, tmp_path):
    def trained(*validation, **options):
        seed_everything(0, verbose=False)
        layers = Restless(), nn.Linear(5, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 4)
        layers[0].counting = watch == "saving"  # Lightning's own validation would move it
        model = ConicSVMModule(nn.Sequential(*layers), 4, 3)
        generator = torch.Generator().manual_seed(0) if own_generator else None
        trainer(**options).fit(
            model, DataLoader(DATASET, 40, True, generator=generator), *validation
        )
        return model.backbone[1:].state_dict()

    if watch == "validating":
        watched = trained(loader(shuffle=True), val_check_interval=2)
    else:
        saver = ModelCheckpoint(tmp_path, every_n_train_steps=2)
        watched = trained(callbacks=[saver], enable_checkpointing=True)
    torch.testing.assert_close(watched, trained(), atol=0, rtol=0)


@pytest.mark.parametrize("settings", [{}, {"refit_rows": 20}, {"refit_bytes": 12_000}], ids=str)
def test_a_resumed_run_matches_an_unbroken_one(settings, tmp_path):
    halving = partial(torch.optim.lr_scheduler.StepLR, step_size=1, gamma=0.5)
    make = partial(module, scheduler=halving, **settings)
    whole, resumed, last = make(), make(), trainer()
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    trainer(callbacks=[saver], enable_checkpointing=True).fit(whole, loader())
    last.fit(resumed, loader(), ckpt_path=tmp_path / "epoch=0.ckpt", weights_only=True)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=1e-5, rtol=0)
    assert last.optimizers[0].param_groups[0]["lr"] == 1e-3 / 4


def test_a_few_rows_after_resuming_do_not_replace_a_good_head(tmp_path):
    saver, data = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=6), DataLoader(SORTED, 25)
    trainer(callbacks=[saver], enable_checkpointing=True).fit(module(), data)
    model = module()
    with pytest.warns(UserWarning, match="not refitted"):  # the 50 rows lack the last class
        trainer().fit(model, data, ckpt_path=tmp_path / "step=6.ckpt")
    assert accuracy(model) > 0.9


def test_one_refit_serves_validation_the_checkpoint_and_the_end(fits, tmp_path):
    model, run = module(), trainer(enable_checkpointing=True, default_root_dir=tmp_path)
    run.fit(model, loader(), loader())
    run.test(model, loader(), verbose=False)
    run.save_checkpoint(tmp_path / "again.ckpt")
    assert len(fits) == 2


def test_refits_use_a_quarter_of_the_rows_until_the_last(fits):
    model, data = module(), DataLoader(TensorDataset(X.repeat(50, 1), y.repeat(50)), 2500)
    trainer().fit(model, data, loader())
    assert [len(target) for _, target, _ in fits] == [4850 // 4, 4850]


def test_a_refit_on_a_quarter_of_the_rows_is_accurate():
    generator = torch.Generator().manual_seed(0)
    rows = X.repeat(50, 1) + 0.5 * torch.randn(4850, 5, generator=generator)
    accuracies = []
    watcher = LambdaCallback(
        on_validation_end=lambda run, _: accuracies.append(run.callback_metrics["val_acc"].item())
    )
    data = DataLoader(TensorDataset(rows, y.repeat(50)), 500)
    trainer(callbacks=[watcher], num_sanity_val_steps=0).fit(module(lr=0.02), data, loader())
    assert len(accuracies) == 2 and min(accuracies) > 0.95


def test_a_small_sample_keeps_every_class_and_its_share(fits):
    rows = torch.cat([(y == 0).nonzero().repeat(4, 1), (y == 1).nonzero(), (y == 2).nonzero()[:3]])
    model, data = module(refit_rows=30), TensorDataset(X[rows[:, 0]], y[rows[:, 0]])
    trainer(max_epochs=1).fit(model, DataLoader(data, 64))
    _, probabilities, weight = fits[-1]
    target = probabilities.argmax(1)
    assert target.bincount().tolist() == [14, 13, 3]
    torch.testing.assert_close(
        target.bincount(weight) / 30, y[rows[:, 0]].bincount().double() / len(rows)
    )


@pytest.mark.filterwarnings("error:.*so the head is fitted")
def test_inputs_that_do_not_fit_still_give_a_head_for_the_averaged_weights(fits):
    model = ConicSVMModule(nn.Linear(500, 4), 4, 3, lr=1e-3, refit_bytes=120_000)
    wide, ema = X.repeat(1, 100) / 10, EMAWeightAveraging(decay=0.9)
    noisy = torch.where(torch.arange(97) % 8 == 0, (y + 1) % 3, y)  # so that there is a gradient
    trainer(callbacks=[ema]).fit(model, DataLoader(TensorDataset(wide, noisy), 97))
    kept = model._keeper.refit.sample.latest()
    assert 8 <= sum(len(rows) for rows in kept.parts if rows.inputs) < 30
    order = np.concatenate([rows.records["time"] for rows in kept.parts]) - 97
    true = model.backbone(wide[order]).detach()
    stale = torch.cat([rows.features for rows in kept.parts])
    assert (fits[-1][0] - true).norm() < 0.5 * (stale - true).norm()
    assert accuracy(model, wide) > 0.9


def test_inputs_larger_than_the_bound_warn_and_use_recent_features():
    model = ConicSVMModule(nn.Linear(10_000, 4), 4, 3, lr=1e-6, refit_bytes=30_000)
    wide = X.repeat(1, 2000)
    with pytest.warns(UserWarning, match="refit_bytes"):
        trainer(max_epochs=1).fit(model, DataLoader(TensorDataset(wide, y), 32))
    assert accuracy(model, wide) > 0.9


def test_nothing_stored_holds_training_inputs(tmp_path):
    marked = X.clone()
    marked[:, :2] = torch.tensor([1.2345, 5.4321])
    model, run = module(), trainer(max_epochs=1, callbacks=[EMAWeightAveraging()])
    run.fit(model, DataLoader(TensorDataset(marked, y), 32))
    run.save_checkpoint(tmp_path / "model.ckpt")
    mark = marked[0, :2].numpy().tobytes()
    assert mark in pickle.dumps(model._keeper.refit)
    assert mark not in pickle.dumps(model) + (tmp_path / "model.ckpt").read_bytes()


def test_after_training_the_head_follows_the_backbone_until_the_user_sets_it(tmp_path):
    model, run = module(), trainer(max_epochs=1)
    run.fit(model, loader())
    model.backbone[2].weight.data.neg_()
    run.save_checkpoint(tmp_path / "changed.ckpt")
    assert_head_belongs(load(tmp_path / "changed.ckpt"))
    assert trainer().test(model, loader(), verbose=False)[0]["test_acc"] > 0.9
    model.head.fit(model.backbone(X), (y + 1) % 3)
    model.backbone[2].bias.data += 1e-3
    assert run.validate(model, loader(), verbose=False)[0]["val_acc"] < 0.1


def test_a_second_fit_forgets_the_first_ones_data():
    model = module()
    trainer(max_epochs=1).fit(model, loader())
    trainer(max_epochs=1).fit(model, DataLoader(TensorDataset(-X[:60], y[:60]), 60), loader())
    assert_head_belongs(model, -X[:60], y[:60])


def test_an_interrupt_leaves_a_fitted_head_in_memory():
    def interrupt(*_):
        raise KeyboardInterrupt

    model, handler = module(lr=0.05), signal.getsignal(signal.SIGINT)
    with pytest.raises(SystemExit):
        trainer(callbacks=[LambdaCallback(on_train_epoch_end=interrupt)]).fit(model, loader())
    signal.signal(signal.SIGINT, handler)  # Lightning leaves it ignored
    assert_head_belongs(model)


def failing_loader(batches):
    yield from list(loader())[:batches]
    raise OSError("unreadable")


@pytest.mark.parametrize("batches", [0, 3])
def test_an_emergency_checkpoint_resumes(batches, tmp_path):
    class Failing:
        def __len__(self):
            return 4

        def __iter__(self):
            return failing_loader(batches)

    model, path = module(lr=0.05), tmp_path / "on_exception.ckpt"
    run = trainer(callbacks=[OnExceptionCheckpoint(tmp_path)], enable_checkpointing=True)
    with pytest.raises(OSError, match="unreadable"):
        run.fit(model, Failing(), loader())
    for left in (model, load(path)):
        if batches:
            assert_head_belongs(left, X[:96], y[:96])
        else:  # the sanity check's stand-in is not passed off as a classifier
            assert not left.head.fitted
    trainer().fit(model := module(), loader(), loader(), ckpt_path=path)
    assert_head_belongs(model)


@pytest.mark.parametrize(
    ("sabotage", "error", "warning"),
    [
        (
            lambda net: net[0].register_forward_hook(lambda *_: 1 / 0),
            ZeroDivisionError,
            "no longer",
        ),
        (lambda net: net[0].weight.data.fill_(torch.nan), ValueError, "left unfitted"),
    ],
    ids=["raises", "diverges"],
)
def test_a_broken_backbone_does_not_cost_the_checkpoint(sabotage, error, warning, tmp_path):
    breaker = LambdaCallback(on_train_epoch_end=lambda _, model: sabotage(model.backbone))
    run = trainer(callbacks=[breaker, OnExceptionCheckpoint(tmp_path)], enable_checkpointing=True)
    with pytest.raises(error), pytest.warns(UserWarning, match=warning):
        run.fit(module(), loader())
    saved = load(tmp_path / "on_exception.ckpt")
    assert accuracy(saved) > 0.9 if error is ZeroDivisionError else not saved.head.fitted
