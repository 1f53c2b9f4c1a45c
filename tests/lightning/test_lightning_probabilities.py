"""``predict_proba`` is about as sure as it is right, and is stored with the head."""

import pickle

import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping
from networks import X, backbone, loader, module, trainer, y
from stored import opened
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.lightning.refit import calibrating

RANDOM = torch.Generator().manual_seed(0)
LABELS = torch.arange(6000) % 3
ROWS = torch.randn(6000, 40, generator=RANDOM) + 2 * torch.eye(3, 40)[LABELS]
TRAINING, VALIDATION, TEST = slice(90), slice(90, 2000), slice(2000, None)


def batches(rows, labels=LABELS):
    return DataLoader(TensorDataset(ROWS[rows], labels[rows]), 45 if rows is TRAINING else 500)


def memorising(*validation, **options):
    torch.manual_seed(0)
    net = nn.Sequential(nn.Linear(40, 32), nn.ReLU(), nn.Linear(32, 8))
    model = ConicSVMModule(net, 8, 3, lr=0.01)
    run = trainer(max_epochs=20, **{"check_val_every_n_epoch": 10} | options)
    run.fit(model, batches(TRAINING), *validation)
    return model, run


def overconfidence(probabilities):
    confidence, predicted = probabilities.max(1)
    return (confidence.mean() - (predicted == LABELS[TEST]).float().mean()).item()


@pytest.mark.parametrize("flipped", [0.0, 0.2])
@pytest.mark.parametrize("stops_early", [False, True])
def test_validation_calibrates_a_network_that_has_memorised(flipped, stops_early):
    is_flipped = torch.arange(6000) % 10 < 10 * flipped
    given = torch.where(is_flipped, (LABELS + 1 + torch.arange(6000) % 2) % 3, LABELS)
    stopper = [EarlyStopping("val_loss", patience=0, stopping_threshold=2.0)] * stops_early
    model, _ = memorising(batches(VALIDATION, given), callbacks=stopper)
    assert overconfidence(model(ROWS[TEST]).softmax(1)) > 0.07
    assert abs(overconfidence(model.predict_proba(ROWS[TEST]))) < 0.035


def test_without_validation_few_training_rows_leave_some_doubt():
    model = module()
    trainer().fit(model, loader())
    probabilities, logits = model.predict_proba(X), model(X)
    doubt, plain_doubt = (1 - own.amax(1).mean() for own in (probabilities, logits.softmax(1)))
    assert plain_doubt < doubt == pytest.approx(0.15 * (3 / 97) ** 0.5, rel=1e-3)
    assert torch.equal(probabilities.argmax(1), logits.argmax(1))
    torch.testing.assert_close(probabilities.sum(1), torch.ones(len(logits)))


def test_the_calibration_is_stored_and_testing_leaves_it_alone(tmp_path):
    model = module()
    run = trainer(enable_checkpointing=True, default_root_dir=tmp_path)
    run.fit(model, loader(), loader())
    expected, restored = model.predict_proba(X), module()
    assert not torch.allclose(expected, model(X).softmax(1), atol=1e-3)
    wrong = DataLoader(TensorDataset(X, y.roll(1)), 97)
    run.test(model, wrong, verbose=False)
    run.validate(model, wrong, verbose=False)
    restored.load_state_dict(model.state_dict())
    path = run.checkpoint_callback.best_model_path
    loaded = ConicSVMModule.load_from_checkpoint(path, backbone=backbone(), weights_only=True)
    for own in (model, restored, loaded, pickle.loads(pickle.dumps(model))):
        torch.testing.assert_close(own.predict_proba(X), expected)


@pytest.mark.parametrize("name", ["module_v3.pkl", "module_v3.ckpt", "module_v4.ckpt"])
def test_an_older_module_gives_the_softmax_of_its_logits(name):
    model = opened(name)
    torch.testing.assert_close(model.predict_proba(X), model(X).softmax(1))


def test_probabilities_need_no_eval_but_a_head_that_is_current():
    model = ConicSVMModule(nn.Sequential(nn.Dropout(), nn.Linear(5, 4)), 4, 3)
    model.head.fit(model.backbone[1](X), y)
    assert torch.equal(model.predict_proba(X), model.predict_proba(X)) and model.backbone.training
    model.head.loss(model.backbone(X), y).backward()
    with pytest.raises(RuntimeError, match="not calibrated"):
        model.predict_proba(X)


def test_a_long_validation_is_sampled_from_end_to_end(monkeypatch):
    monkeypatch.setattr(calibrating, "MOST_LOGITS", 30)
    held_out = calibrating.HeldOut()
    for number in range(100):
        held_out.add(torch.zeros(1, 3), torch.tensor([number]))
    assert [int(labels) for _, labels in held_out._batches] == [*range(0, 100, 16)]
