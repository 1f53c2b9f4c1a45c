"""The head belongs to its backbone under every ``Trainer`` argument, callback and data hook."""

import copy
import warnings
from datetime import timedelta

import lightning as L
import pytest
import torch
from lightning.pytorch import callbacks as C
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.io import AsyncCheckpointIO
from lightning.pytorch.utilities import CombinedLoader
from networks import DATASET, X, assert_head_belongs, loader, trainer, y
from torch import nn
from torch.utils.data import DataLoader, IterableDataset

from rsvm_torch.lightning import ConicSVMModule

pytestmark = pytest.mark.filterwarnings("error:The head|.*so the head is fitted")


def backbone():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(5, 8), nn.BatchNorm1d(8), nn.Dropout(0.1), nn.Linear(8, 4))


class Stream(IterableDataset):
    def __iter__(self):
        return iter(zip(X, y, strict=True))


class Data(L.LightningDataModule):
    batch_size = 40

    def train_dataloader(self):
        return DataLoader(DATASET, self.batch_size)

    def val_dataloader(self):
        return loader()

    test_dataloader = predict_dataloader = val_dataloader


class Unfreeze(C.BaseFinetuning):
    def freeze_before_training(self, model):
        self.freeze(model.backbone[0])

    def finetune_function(self, model, epoch, optimizer):
        if epoch == 1:
            self.make_trainable(model.backbone[0])


class Discard(C.BasePredictionWriter):
    def write_on_batch_end(self, *_):
        pass


class Witness(L.Callback):
    """Notes what training sees, and copies the model as each validation uses it."""

    def __init__(self):
        self.batches, self.rows_in_epoch, self.validated, self.seen_by_step = [], 0, [], {}

    def seen(self):
        """The last epoch's worth of rows."""
        return [torch.cat(part)[-self.rows_in_epoch :] for part in zip(*self.batches, strict=True)]

    def on_train_batch_start(self, run, model, batch, index):
        self.batches.append([part.clone() for part in batch])
        self.rows_in_epoch = max(
            self.rows_in_epoch, sum(len(b[1]) for b in self.batches[-index - 1 :])
        )

    def on_save_checkpoint(self, run, model, checkpoint):
        self.seen_by_step[run.global_step] = self.seen()

    def on_validation_batch_start(self, run, model, batch, index):
        if index == 0 and not run.sanity_checking:
            self.validated = [(copy.deepcopy(model), *self.seen())]


def shifted(_, batch, *__):
    return 5 - 3 * batch[0], batch[1]


def train_loader(make):
    return {"data": {"train_dataloader": lambda _: make()}}


def own_step(self, batch, index):
    return self.head.loss(self.backbone(batch[0]), batch[1])


def manual_step(self, batch, index):
    self.optimizers().zero_grad()
    self.manual_backward(ConicSVMModule.training_step(self, batch, index))
    self.optimizers().step()


def predicting_step(self, batch, index):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The head has trained since")  # as it has, in mid-epoch
        self(batch[0])
    return ConicSVMModule.training_step(self, batch, index)


def silent(*_):
    pass


ARGUMENTS = [
    {"fast_dev_run": True},
    {"max_steps": 4, "min_steps": 2},
    {"max_time": timedelta(0), "min_epochs": 1},
    {"limit_train_batches": 2, "limit_val_batches": 0.5, "limit_test_batches": 1},
    {"limit_val_batches": 0, "limit_predict_batches": 1},
    {"overfit_batches": 2},
    {"val_check_interval": 2, "check_val_every_n_epoch": None},
    {"val_check_interval": timedelta(0), "max_epochs": 1},
    {"check_val_every_n_epoch": 2, "num_sanity_val_steps": -1},
    {"accumulate_grad_batches": 2, "val_check_interval": 0.4, "max_epochs": 1},
    {"gradient_clip_val": 0.1, "gradient_clip_algorithm": "value", "num_sanity_val_steps": 0},
    {"reload_dataloaders_every_n_epochs": 1, "use_distributed_sampler": False},
    {"inference_mode": False, "detect_anomaly": True, "deterministic": True, "benchmark": False},
    {"precision": "64-true"},
    {"profiler": "simple", "enable_model_summary": True, "enable_progress_bar": True},
    {"barebones": True, "enable_checkpointing": False},
]
CASES = {", ".join(options): options for options in ARGUMENTS} | {
    "plugins": {"plugins": AsyncCheckpointIO},
    "EMA": {"callbacks": lambda: [C.EMAWeightAveraging(decay=0.8)]},
    "EMA, no buffers": {"callbacks": lambda: [C.EMAWeightAveraging(use_buffers=False, decay=0.8)]},
    "WeightAveraging": {"callbacks": lambda: [C.WeightAveraging()]},
    "SWA": {"callbacks": lambda: [C.StochasticWeightAveraging(0.05, 1, 1)]},
    "ModelPruning": {"callbacks": lambda: [C.ModelPruning("l1_unstructured", amount=0.2)]},
    "BackboneFinetuning": {
        "callbacks": lambda: [C.BackboneFinetuning(1)],
        "model": {"configure_optimizers": lambda self: torch.optim.Adam(
            p for p in self.parameters() if p.requires_grad
        )},
    },
    "BaseFinetuning": {"callbacks": lambda: [Unfreeze()]},
    "LearningRateFinder": {"callbacks": lambda: [C.LearningRateFinder(num_training_steps=3)]},
    "BatchSizeFinder": {"callbacks": lambda: [C.BatchSizeFinder("power", 1, 20, max_trials=1)]},
    "EarlyStopping": {"callbacks": lambda: [C.EarlyStopping("val_loss", stopping_threshold=2)]},
    "accumulation": {"callbacks": lambda: [C.GradientAccumulationScheduler({1: 2})]},
    "observers": {
        "logger": lambda: CSVLogger("logs"),
        "log_every_n_steps": 1,
        "callbacks": lambda: [
            C.LearningRateMonitor(), C.DeviceStatsMonitor(cpu_stats=False), C.ModelSummary(-1),
            C.ThroughputMonitor(lambda batch: len(batch[1])), C.Timer(), Discard(),
            C.SpikeDetection(warmup=100), C.OnExceptionCheckpoint("emergency"),
        ],
    },
    "checkpoints by step": {"saver": {"every_n_train_steps": 2}},
    "checkpoints by score": {"saver": {"monitor": "val_acc", "mode": "max", "save_last": True}},
    "on_before_batch_transfer": {"data": {"on_before_batch_transfer": shifted}},
    "on_after_batch_transfer": {"model": {"on_after_batch_transfer": shifted}},
    "transfer_batch_to_device": {"data": {"transfer_batch_to_device": shifted}},
    "stream": train_loader(lambda: DataLoader(Stream(), 40)),
    "generator": train_loader(lambda: (b for b in DataLoader(DATASET, 40))) | {"max_epochs": 1},
    "shuffled": train_loader(lambda: DataLoader(DATASET, 40, shuffle=True)),
    "CombinedLoader": train_loader(lambda: CombinedLoader(DataLoader(DATASET, 40))),
    "persistent workers": train_loader(
        lambda: DataLoader(DATASET, 40, num_workers=1, persistent_workers=True)
    ) | {"val_check_interval": 2},
    "L-BFGS": {"model": {"configure_optimizers": lambda self: torch.optim.LBFGS(
        self.parameters(), 0.1, max_iter=2
    )}},
    "own training_step": {"model": {"training_step": own_step}},
    "manual": {"model": {"training_step": manual_step, "automatic_optimization": False}},
    "predicting in training_step": {"model": {"training_step": predicting_step}},
    "hooks without super": {"model": dict.fromkeys(
        ["on_train_start", "on_validation_epoch_start", "on_train_epoch_start",
         "on_train_batch_end", "on_train_epoch_end", "on_train_end", "configure_callbacks"], silent
    )},
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_what_is_validated_saved_or_left_has_its_own_head(case, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: torch.use_deterministic_algorithms(False))
    options = {name: value() if callable(value) else value for name, value in CASES[case].items()}
    kind = type("Model", (ConicSVMModule,), options.pop("model", {}))
    data = type("Data", (Data,), options.pop("data", {}))()
    model, witness = kind(backbone(), 4, 3, lr=0.05), Witness()
    if case == "BackboneFinetuning":
        model.extra = nn.Linear(1, 1)  # that callback needs something else to train
    callbacks = [*options.pop("callbacks", []), witness]
    saving = options.setdefault("enable_checkpointing", True)
    if saving:
        callbacks.append(C.ModelCheckpoint("saved", save_top_k=-1, **options.pop("saver", {})))
    run = trainer(callbacks=callbacks, **options)
    run.fit(model, data)

    assert not torch.equal(model.backbone[3].weight.float(), backbone()[3].weight)
    assert_head_belongs(model, *witness.seen())
    assert witness.validated or options.get("limit_val_batches") == 0
    for validated in witness.validated:
        assert_head_belongs(*validated)
    paths = list(tmp_path.glob("saved/*.ckpt"))
    assert paths or not saving or run.fast_dev_run
    # torch 2.6 pickles a method of SWA's scheduler.
    is_plain = case != "SWA" or torch.__version__ >= "2.7"
    for path in paths:
        checkpoint, saved = torch.load(path, weights_only=is_plain), copy.deepcopy(model)
        for key in checkpoint.keys() & {"state_dict", "current_model_state"}:
            saved.load_state_dict(checkpoint[key])
            assert_head_belongs(saved, *witness.seen_by_step[checkpoint["global_step"]])

    before = copy.deepcopy(model.state_dict())
    run.test(model, data, verbose=False)
    assert run.predict(model, data)
    torch.testing.assert_close(model.state_dict(), before, atol=0, rtol=0)
