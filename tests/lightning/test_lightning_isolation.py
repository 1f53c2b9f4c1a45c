"""The module neither disturbs its user's objects, nor is misled by them."""

import copy
import pickle
from types import SimpleNamespace

import pytest
import torch
from lightning.pytorch.cli import LightningCLI
from networks import X, backbone, loader, module, trainer, y
from torch import nn

from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.lightning.modes import remember_random


class Adapted(nn.Linear):
    """Folds an extra weight into its own for evaluation."""

    def __init__(self):
        super().__init__(5, 5)
        self.weight.requires_grad_(False)
        self.extra, self.folded, self.steps = nn.Parameter(torch.eye(5) / 3), False, 0

    def train(self, mode=True):
        if self.folded == mode:
            self.weight.data.add_(self.extra.data, alpha=-1 if mode else 1)
            self.folded = not mode
        return super().train(mode)

    def forward(self, rows):
        self.steps += torch.is_grad_enabled() and not self.folded
        return super().forward(rows) + (0 if self.folded else rows @ self.extra.T)


@pytest.mark.parametrize("validating", [False, True])
def test_an_adapter_trains_in_every_step(validating):
    adapted, frozen = Adapted(), nn.BatchNorm1d(5).eval()
    weight = adapted.weight.clone()
    model = ConicSVMModule(nn.Sequential(adapted, frozen, backbone()), 4, 3)
    trainer().fit(model, *[loader()] * (1 + validating))
    assert adapted.steps == 8 and not adapted.folded and not frozen.training
    torch.testing.assert_close(adapted.weight, weight, atol=1e-6 * validating, rtol=0)


def test_a_trainer_can_still_be_pickled():
    (run := trainer(max_epochs=1)).fit(module(), loader(), loader())
    assert len(pickle.loads(pickle.dumps(run.callbacks))) == len(run.callbacks)


def test_a_devices_random_state_is_restored(monkeypatch):
    states = {torch.device("cuda:1"): "before"}
    cuda = SimpleNamespace(
        get_rng_state=states.get, set_rng_state=lambda s, d: states.update({d: s})
    )
    with monkeypatch.context() as patch:
        patch.setattr(torch, "cuda", cuda)
        restore = remember_random(torch.device("cuda:1"))
        states[torch.device("cuda:1")] = "after"
        restore()
    assert list(states.values()) == ["before"]


class WithOwnArguments(ConicSVMModule):
    def __init__(self, lr=0.5, refit_rows="all", class_weight="mine"):
        super().__init__(backbone(), 4, 3, lr=lr / 100, refit_rows=30, class_weight=[1, 2, 3])


def test_a_subclasss_arguments_are_not_taken_for_ours():
    model = pickle.loads(pickle.dumps(WithOwnArguments()))
    (run := trainer(max_epochs=1)).fit(model, loader())
    assert run.optimizers[0].param_groups[0]["lr"] == 0.005
    assert model._keeper.refit.sample.latest().n_rows == 30
    assert model.hparams.class_weight == "mine"
    model.hparams.lr = 0.25  # as the tuner does
    assert model.configure_optimizers().param_groups[0]["lr"] == 0.25


def test_the_cli_builds_a_subclass_that_has_no_class_weight_argument():
    class Weighted(ConicSVMModule):
        def __init__(self, width: int = 4):
            super().__init__(nn.Linear(5, width), width, 3, class_weight=[1, 2, 3])

    cli = LightningCLI(Weighted, args=[], run=False, seed_everything_default=False)
    assert cli.model.head.class_weight == [1, 2, 3]


class InHalves(ConicSVMModule):
    def training_step(self, batch, index):
        step = super().training_step
        return sum(
            step((x.clone(), t.clone()), index)
            for x, t in zip(*(b.chunk(2) for b in batch), strict=True)
        )


@pytest.mark.parametrize("kind", [ConicSVMModule, InHalves])
@pytest.mark.parametrize("dtype", [torch.int64, torch.int32])
def test_each_row_counts_once_however_often_a_closure_runs(kind, dtype):
    model = kind(backbone(), 4, 3, optimizer=lambda p: torch.optim.LBFGS(p, 0.01, max_iter=3))
    batches = list(zip(X.split(50), y.to(dtype).split(50), strict=True))
    trainer(max_epochs=1).fit(model, torch.utils.data.DataLoader(batches, None))
    assert model._keeper.refit.counts.tolist() == y.bincount().tolist()


class Masked(nn.Module):
    def __init__(self):
        super().__init__()
        self.net = backbone()

    def forward(self, x, mask=torch.ones(1)):  # noqa: B008
        return self.net(x * mask)


WRAPPERS = {
    "compiled": lambda net: torch.compile(net, backend="eager"),
    "parallel": nn.DataParallel,
    "averaged": torch.optim.swa_utils.AveragedModel,
    "scripted": torch.jit.script,
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapped_backbone_gets_its_mask(wrapper):
    net, batch = Masked(), {"x": X, "mask": 1.0 * (X > 0), "y": y}
    model = ConicSVMModule(WRAPPERS[wrapper](copy.deepcopy(net)), 4, 3)
    model.head.fit(features := net(X, batch["mask"]), y)
    torch.testing.assert_close(model(model.unpack_batch(batch)[0]), model.head(features))


def test_an_entry_that_may_be_an_input_is_not_dropped():
    masked = ConicSVMModule(Masked(), 4, 3)
    assert module().unpack_batch({"x": X, "y": y, "length": y, "name": ["a"] * 97})[0] is X
    assert masked.unpack_batch({"x": X, "y": y, "row_id": y, "index": y})[0] is X
    for model, entry in ((module(), X > 0), (masked, X > 0), (masked, y)):
        with pytest.raises(ValueError, match=r"but not \['padding'\].*unpack_batch"):
            model.unpack_batch({"x": X, "padding": entry, "y": y})
