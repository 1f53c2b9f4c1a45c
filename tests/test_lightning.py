import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import networks
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from networks import DATASET, QUIET, X, backbone, loader, module, trainer, y

from rsvm_torch import ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule, cross_validate

TESTS = Path(__file__).parent


def assert_head_is_fresh(model):
    head = ConicSVMHead(4, 3)
    head.fit(model.backbone(X), y)
    torch.testing.assert_close(model.head.weight, head.weight, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "options",
    [{}, {"precision": "bf16-mixed"}, {"accumulate_grad_batches": 3}, {"precision": "64-true"}],
    ids=str,
)
def test_all_four_steps_and_their_logs(options):
    model, run = module(lr=0.01), trainer(**options)
    run.fit(model, loader(shuffle=True), loader())
    logs = run.callback_metrics
    assert logs["val_acc"] > 0.9 and 0 <= logs["val_loss"] < 0.5 and logs["solver_gap"] <= 1e-6
    assert {"train_loss", "suspect_share", "val_f1"} <= logs.keys()
    assert not torch.equal(model.backbone[0].weight.float(), module().backbone[0].weight)
    accuracy = run.test(model, loader(), verbose=False)[0]["test_acc"]
    assert (torch.cat(run.predict(model, loader())) == y).float().mean() == pytest.approx(accuracy)


def test_every_checkpoint_holds_a_head_for_its_own_backbone(tmp_path):
    saver = ModelCheckpoint(tmp_path, every_n_train_steps=3, save_top_k=-1)
    model = module(lr=0.05)
    trainer(callbacks=[saver], enable_checkpointing=True).fit(model, loader())
    assert_head_is_fresh(model)
    paths = list(tmp_path.glob("*.ckpt"))
    assert len(paths) == 2
    for path in paths:
        assert_head_is_fresh(ConicSVMModule.load_from_checkpoint(path, backbone=backbone()))


def test_refits_do_not_disturb_training():
    plain = module()
    trainer().fit(plain, loader(shuffle=True))
    checked = module()
    validation = loader(generator=torch.Generator())
    trainer(val_check_interval=2, num_sanity_val_steps=0).fit(
        checked, loader(shuffle=True), validation
    )
    torch.testing.assert_close(checked.state_dict(), plain.state_dict(), atol=1e-4, rtol=0)


def test_a_refit_leaves_persistent_workers_mid_epoch():
    run = trainer(val_check_interval=2, max_epochs=1)
    run.fit(module(), loader(num_workers=1, persistent_workers=True), loader())
    assert run.global_step == 4


def test_a_resumed_run_matches_an_unbroken_one(tmp_path):
    make = partial(
        module, scheduler=partial(torch.optim.lr_scheduler.StepLR, step_size=1, gamma=0.5)
    )
    whole, resumed, first = make(), make(), trainer(max_epochs=1)
    trainer(max_epochs=3).fit(whole, loader())
    first.fit(make(), loader())
    first.save_checkpoint(tmp_path / "first.ckpt")
    last = trainer(max_epochs=3)
    last.fit(resumed, loader(), ckpt_path=tmp_path / "first.ckpt", weights_only=True)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict())
    assert last.optimizers[0].param_groups[0]["lr"] == 1e-3 / 8


def test_a_checkpoint_predicts_in_a_new_process(tmp_path):
    model, run = module(kappa=np.float64(0.2)), trainer()
    run.fit(model, loader())
    run.save_checkpoint(tmp_path / "model.ckpt")
    code = (
        "import sys; from networks import *; print(ConicSVMModule.load_from_checkpoint("
        "sys.argv[1], backbone=backbone(), weights_only=True)(X).tolist())"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "model.ckpt"], cwd=TESTS
    )
    torch.testing.assert_close(torch.tensor(json.loads(output)), model(X))


def test_version_1_checkpoints_open_and_newer_ones_are_refused(monkeypatch):
    path = TESTS / "fixtures" / "module_v1.ckpt"
    load = partial(
        ConicSVMModule.load_from_checkpoint, path, backbone=backbone(), weights_only=True
    )
    expected = json.loads((TESTS / "fixtures" / "expected_v1.json").read_text())["module"]
    torch.testing.assert_close(load()(torch.eye(5)), torch.tensor(expected))
    run = trainer(max_epochs=3)
    run.fit(load(), loader(), ckpt_path=path, weights_only=True)
    assert run.global_step == 12
    monkeypatch.setattr("rsvm_torch.lightning.module.VERSION", 0)
    with pytest.raises(ValueError, match="Upgrade"):
        load()


def test_lightning_cli(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["train"])
    model = {
        "backbone": {
            "class_path": "torch.nn.Linear",
            "init_args": {"in_features": 5, "out_features": 4},
        },
        "optimizer": {"class_path": "torch.optim.SGD", "init_args": {"lr": 0.1}},
        "scheduler": {
            "class_path": "torch.optim.lr_scheduler.ExponentialLR",
            "init_args": {"gamma": 0.5},
        },
        "in_features": 4,
        "n_classes": 3,
    }
    config = {
        "model": model,
        "trainer": QUIET | {"max_epochs": 1, "default_root_dir": str(tmp_path)},
    }
    cli = LightningCLI(ConicSVMModule, networks.Blobs, args={"fit": config})
    assert cli.trainer.optimizers[0].param_groups[0]["lr"] == 0.05
    path = cli.trainer.checkpoint_callback.best_model_path
    loaded = ConicSVMModule.load_from_checkpoint(
        path, backbone=torch.nn.Linear(5, 4), weights_only=True
    )
    torch.testing.assert_close(loaded(X), cli.model(X))


def test_each_fold_starts_fresh_and_the_best_is_refitted():
    starts, ends, shared = [], [], backbone()

    def on_start(run, model):
        stopper = run.early_stopping_callback
        fresh = not run.optimizers[0].state and (stopper is None or stopper.best_score == torch.inf)
        starts.append(fresh and torch.equal(model.backbone[0].weight, shared[0].weight))

    watcher = LambdaCallback(
        on_train_start=on_start, on_train_end=lambda run, _: ends.append(run.global_step)
    )
    search = cross_validate(
        partial(ConicSVMModule, shared, 4, 3), DATASET, {"kappa": [1.0, 0.1]}, cv=3, batch_size=25,
        max_epochs=2, callbacks=[watcher, EarlyStopping("val_loss")], **QUIET,
    )  # fmt: skip
    assert starts == [True] * 7 and ends == [6] * 6 + [8]
    assert (
        search.best_params == {"kappa": 0.1}
        and search.best_score > 0.8
        and "kappa=1.0" in str(search)
    )
    assert (search.best_module(X).argmax(1) == y).float().mean() > 0.8


def test_an_interrupted_search_picks_up_at_the_unfinished_fold(tmp_path):
    started = []

    def on_start(*_):
        started.append(None)
        if len(started) == 3:
            raise KeyboardInterrupt

    search = partial(
        cross_validate, module, DATASET, {"lam": [1.0, 5.0]}, cv=2, max_epochs=1, **QUIET
    )
    resumable = partial(
        search, directory=tmp_path, callbacks=[LambdaCallback(on_train_start=on_start)]
    )
    with pytest.raises(SystemExit):
        resumable()
    assert resumable().results == search().results
    assert len(started) == 3 + 2 + 1
    with pytest.raises(ValueError, match="other trainer options"):
        resumable(max_epochs=2)
