"""Encoders under ``ConicSVMModule``. The two real models come from the Hugging Face hub."""

import json
import subprocess
import sys
from functools import partial

import lightning as L
import numpy as np
import onnxruntime
import pytest
import torch
from networks import QUIET
from sentence_transformers import SentenceTransformer
from tiny_models import COLOURS, noisy_picture, text_model
from torch.utils.data import DataLoader

from rsvm_torch.lightning import ConicSVMModule, cross_validate
from rsvm_torch.pretrained import Encoder

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
PAIRS = [
    (f"{'plot ' * (row % 3)}{word} {thing}", label)
    for row, thing in enumerate(["film", "plot", "film film", "query"] * 3)
    for label, word in enumerate(["bad", "good"])
]
TEXTS = [text for text, _ in PAIRS]
LABELS = [label for _, label in PAIRS]
OPTIONS = QUIET | {"logger": False, "enable_checkpointing": False}
PREDICT = """
import json, sys
from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.pretrained import Encoder
encoder = Encoder(sys.argv[1])
module = ConicSVMModule.load_from_checkpoint(sys.argv[2], backbone=encoder).eval()
print(json.dumps(module(encoder.collate(sys.argv[3:])).tolist()))
"""


def train(encoder, pairs, epochs, checkpoint=None):
    module = ConicSVMModule(encoder, encoder.out_features, 2, lr=1e-4)
    trainer = L.Trainer(max_epochs=epochs, **OPTIONS)
    trainer.fit(module, DataLoader(pairs, 12, collate_fn=encoder.collate), ckpt_path=checkpoint)
    return module.eval(), trainer


def test_minilm_trains_resumes_and_predicts_in_a_new_process(tmp_path):
    encoder = Encoder(MINILM, trainable_layers=1)
    before = encoder.embed(TEXTS)
    np.testing.assert_allclose(before, SentenceTransformer(MINILM).encode(TEXTS), atol=1e-5)
    checkpoint = tmp_path / "model.ckpt"
    noisy = [(PAIRS[1][0], 0), *PAIRS[1:]]  # one text has both labels
    train(encoder, noisy, 1)[1].save_checkpoint(checkpoint)

    encoder = Encoder(MINILM, trainable_layers=1)
    module, trainer = train(encoder, noisy, 2, checkpoint)
    assert trainer.global_step == 4
    assert np.abs(encoder.embed(TEXTS) - before).max() > 1e-4
    trainer.save_checkpoint(checkpoint)
    command = [sys.executable, "-c", PREDICT, MINILM, checkpoint, *TEXTS]
    logits = torch.tensor(json.loads(subprocess.check_output(command)))
    assert np.mean(logits.argmax(1).numpy() == LABELS) > 0.8
    torch.testing.assert_close(logits, module(encoder.collate(TEXTS)), atol=1e-3, rtol=0)


def test_dinov2_trains_on_probabilities_and_predicts_on_bare_images():
    encoder = Encoder("facebook/dinov2-small", image_size=56, trainable_layers=1)
    pictures = [noisy_picture(list(COLOURS)[row % 2], row) for row in range(30)]
    targets = np.tile([[0.9, 0.1], [0.1, 0.9]], (12, 1))
    module, trainer = train(encoder, list(zip(pictures[:24], targets, strict=True)), 1)
    [predicted] = trainer.predict(module, DataLoader(pictures[24:], 6, collate_fn=encoder.collate))
    assert encoder.out_features == 384
    assert predicted.tolist() == [0, 1] * 3


def test_cross_validation_tells_two_encoders_of_one_shape_apart(tmp_path):
    def search(encoder):
        found = cross_validate(
            lambda: ConicSVMModule(encoder, encoder.out_features, 2), PAIRS, {}, cv=2,
            collate_fn=encoder.collate, directory=tmp_path, max_epochs=1, **QUIET,
        )  # fmt: skip
        assert found.best_score > 0.8
        return len(json.loads((tmp_path / "folds.json").read_text())["results"])

    folder = text_model(tmp_path / "model")
    assert [search(Encoder(folder, layers)) for layers in (1, 1, 2)] == [2, 2, 4]


@pytest.mark.parametrize(("layers", "rate"), [(None, 5e-5), (1, 2e-4), (0, 1e-3)])
def test_the_default_rate_suits_what_is_trained(layers, rate, tmp_path):
    backbone = torch.nn.Sequential(Encoder(text_model(tmp_path), layers), torch.nn.Linear(16, 4))
    assert ConicSVMModule(backbone, 4, 2).configure_optimizers().defaults["lr"] == rate


def test_an_optimiser_gets_a_gentle_rate_unless_one_was_chosen(tmp_path):
    encoder, AdamW = Encoder(text_model(tmp_path)), torch.optim.AdamW

    def rate(optimizer, **options):
        module = ConicSVMModule(encoder, 16, 2, optimizer=optimizer, **options)
        return module.configure_optimizers().param_groups[0]["lr"]

    for unchosen in (AdamW, partial(AdamW, eps=1e-6), torch.optim.NAdam, torch.optim.RMSprop):
        assert rate(unchosen) == 5e-5
    assert rate(partial(AdamW, lr=1e-3)) == rate(AdamW, lr=1e-3) == rate(torch.optim.SGD) == 1e-3
    assert rate(lambda weights: AdamW(weights, 3e-4)) == 3e-4
    with pytest.raises(ValueError, match="Give the module lr=5e-05"):
        rate(lambda weights: AdamW(weights))


def test_the_onnx_file_takes_any_batch_size_and_text_length(tmp_path):
    encoder = Encoder(text_model(tmp_path))
    module = ConicSVMModule(encoder, 16, 2)
    module.head.fit(torch.tensor(encoder.embed(TEXTS)), LABELS)
    module.to_onnx(tmp_path / "model.onnx", encoder.collate(TEXTS[:1]))
    assert module.training
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    for texts in (TEXTS, TEXTS[2:3]):
        inputs = encoder.collate(texts)
        (logits,) = session.run(None, {name: value.numpy() for name, value in inputs.items()})
        np.testing.assert_allclose(logits, module.eval()(inputs).detach(), atol=1e-3)
