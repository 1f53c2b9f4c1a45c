import json
import re
import subprocess
import sys
from functools import partial
from itertools import product

import networks
import numpy as np
import pytest
import torch
from lightning.pytorch.cli import LightningCLI
from locations import FIXTURES, TESTS
from networks import QUIET, X, assert_head_belongs, backbone, loader, module, trainer, y
from sklearn.metrics import accuracy_score, f1_score
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch import ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule

EXPECTED = {1: "expected_v1.json", 2: "module_v2.json"}


@pytest.mark.parametrize(
    "options",
    [{}, *({"precision": p} for p in ("bf16-mixed", "bf16-true", "16-true", "64-true"))],
    ids=str,
)
def test_all_four_steps_and_their_logs(options):
    model, run = module(lr=0.01, optimizer=torch.optim.SGD), trainer(**options)
    run.fit(model, loader(shuffle=True), loader())
    logs = run.callback_metrics
    assert logs["val_acc"] > 0.9 and 0 <= logs["val_loss"] < 0.5 and logs["solver_gap"] <= 1e-6
    assert {"train_loss", "suspect_share", "val_f1"} <= logs.keys()
    assert not torch.equal(model.backbone[0].weight.float(), module().backbone[0].weight)
    accuracy = run.test(model, loader(), verbose=False)[0]["test_acc"]
    assert (torch.cat(run.predict(model, loader())) == y).float().mean() == pytest.approx(accuracy)


def test_a_compiled_module_trains_as_a_plain_one():
    plain, model = module(), module()
    trainer(max_epochs=1).fit(plain, loader(), loader())
    trainer(max_epochs=1).fit(torch.compile(model, backend="eager"), loader(), loader())
    torch.testing.assert_close(model(X), plain(X), atol=1e-4, rtol=0)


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


@pytest.mark.parametrize("version", EXPECTED)
def test_stored_checkpoints_predict_and_resume(version):
    path = FIXTURES / f"module_v{version}.ckpt"
    model = ConicSVMModule.load_from_checkpoint(path, backbone=backbone(), weights_only=True)
    expected = json.loads((FIXTURES / EXPECTED[version]).read_text())["module"]
    torch.testing.assert_close(model(torch.eye(5)), torch.tensor(expected))
    run = trainer(max_epochs=3)
    run.fit(model, loader(), loader(), ckpt_path=path, weights_only=True)
    assert run.global_step == 12
    assert_head_belongs(model)


def test_a_newer_checkpoint_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        module().on_load_checkpoint({"rsvm_torch_version": 99})


def test_each_loader_has_its_own_metrics():
    wrong = DataLoader(TensorDataset(X, (y + 1) % 3), 40)
    stubborn = partial(torch.optim.lr_scheduler.ReduceLROnPlateau, patience=0, threshold=1.0)
    model, run = module(lr=0.01, scheduler=stubborn), trainer()
    run.fit(model, loader(), [loader(), wrong, loader()])
    assert run.optimizers[0].param_groups[0]["lr"] < 0.01  # it found the first loader's loss
    tested = run.test(model, [wrong, loader()], verbose=False)
    logs = run.validate(model, [loader(), wrong], verbose=False)
    logs = logs[0] | logs[1] | tested[0] | tested[1]
    predicted = model(X).argmax(1)
    targets = {"val": [y, (y + 1) % 3], "test": [(y + 1) % 3, y]}
    for stage, index in product(targets, range(2)):
        name, target = f"{stage}_{{}}/dataloader_idx_{index}", targets[stage][index]
        assert logs[name.format("acc")] == pytest.approx(accuracy_score(target, predicted))
        assert logs[name.format("f1")] == pytest.approx(
            f1_score(target, predicted, average="macro")
        )
    assert logs["val_loss/dataloader_idx_0"] < logs["val_loss/dataloader_idx_1"]
    assert run.test(model, loader(), verbose=False)[0].keys() == {
        "test_loss",
        "test_acc",
        "test_f1",
    }


@pytest.mark.parametrize(
    "weight", ["balanced", {2: 5}, np.array([1, 1, 5.0]), torch.ones(3)], ids=str
)
def test_class_weight_reaches_the_head_and_the_checkpoint(weight, tmp_path):
    model, run = module(class_weight=weight), trainer(max_epochs=1)
    run.fit(model, loader())
    run.save_checkpoint(tmp_path / "model.ckpt")
    loaded = ConicSVMModule.load_from_checkpoint(
        tmp_path / "model.ckpt", backbone=backbone(), weights_only=True
    )
    assert loaded.head.class_weight == ConicSVMHead(4, 3, class_weight=weight).class_weight
    assert_head_belongs(loaded)


@pytest.mark.parametrize(
    "setting", [{"refit_rows": 0}, {"refit_bytes": 1e6}, {"class_weight": [1, 2]}], ids=str
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        module(**setting)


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
        "class_weight": [1, 2, 1],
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
    alone = ConicSVMModule.load_from_checkpoint(path, weights_only=True)
    torch.testing.assert_close(alone(X), cli.model(X))
    assert alone.configure_optimizers()["lr_scheduler"]["scheduler"].gamma == 0.5


def test_the_manuals_cli_configuration_trains_and_loads_by_its_path(tmp_path, monkeypatch):
    page = (TESTS.parent / "docs" / "lightning.md").read_text("utf-8")
    blocks = dict(re.findall(r"```(py|yaml|sh)\n(.*?)```", page, re.S))
    (tmp_path / "config.yaml").write_text(blocks["yaml"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", blocks["sh"].split()[1:])
    names = {"__name__": "__main__"}
    exec(blocks["py"], names)
    cli, (rows, labels) = names["cli"], names["cli"].datamodule.validation[:]
    loaded = ConicSVMModule.load_from_checkpoint("digits/model.ckpt", weights_only=True)
    torch.testing.assert_close(loaded.predict_proba(rows), cli.model.predict_proba(rows))
    assert networks.accuracy(loaded, rows, labels) > 0.8


@pytest.mark.parametrize("optimizer", [None, torch.optim.AdamW, torch.optim.RMSprop])
def test_half_precision_weights_are_refused_where_they_would_turn_into_nan(optimizer):
    with pytest.raises(ValueError, match="precision='16-true'"):
        trainer(precision="16-true").fit(module(optimizer=optimizer), loader())


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.int64])
def test_one_hot_targets_of_any_type_are_probabilities(dtype):
    plain, model = module(), module()
    batches = DataLoader(TensorDataset(X, torch.eye(3, dtype=dtype)[y]), 32)
    trainer().fit(plain, loader(), loader())
    trainer().fit(model, batches, batches)
    torch.testing.assert_close(model(X), plain(X), atol=1e-2, rtol=0)


def test_ignored_rows_reach_neither_the_head_nor_the_metrics():
    is_labelled = (torch.arange(97) >= 32) & (torch.arange(97) % 4 > 0)  # two batches have none
    batches = DataLoader(TensorDataset(X, y.where(is_labelled, -100)), 32)
    model, run = module(), trainer(val_check_interval=1)
    run.fit(model, batches, batches)
    assert_head_belongs(model, X[is_labelled], y[is_labelled])
    labelled = DataLoader(TensorDataset(X[is_labelled], y[is_labelled]), 32)
    with_ignored, without = (
        run.test(model, each, verbose=False)[0] for each in (batches, labelled)
    )
    assert with_ignored == pytest.approx(without, abs=1e-6)
