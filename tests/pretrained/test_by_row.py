"""Recorded frozen blocks and groups of similar length change no feature and no gradient."""

import numpy as np
import pytest
import torch
import transformers as hf
from raw_rows import colours
from tiny_models import WORDS, image_model, text_model

from rsvm_torch.pretrained import Encoder, lengths
from rsvm_torch.pretrained.by_row import RowEncoder
from rsvm_torch.pretrained.freezing import frozen_blocks

TEXTS = [" ".join(np.random.default_rng(k).choice(WORDS[5:], 1 + k % 28)) for k in range(40)]


def t5_model(folder):
    text_model(folder)
    torch.manual_seed(0)
    config = hf.T5Config(vocab_size=len(WORDS), d_model=16, d_kv=8, d_ff=32, num_layers=3)
    hf.T5EncoderModel(config).save_pretrained(folder)
    return folder


def with_gradient(encoder, features):
    encoder.zero_grad()
    (features * torch.linspace(-1, 1, features.numel()).view(features.shape)).sum().backward()
    gradients = [own.grad.flatten() for own in encoder.parameters() if own.requires_grad]
    return features.detach(), torch.cat(gradients)


@pytest.mark.parametrize(
    ("make", "most_bytes", "runs_again"),
    [
        (text_model, 10**6, False),
        (text_model, 5000, True),
        (lambda folder: text_model(folder, hf.MPNetModel), 10**6, False),
        (lambda folder: text_model(folder, hf.RobertaModel), 10**6, False),
        (t5_model, 10**6, True),
        (image_model, 10**6, False),
        (lambda folder: image_model(folder, "resnet"), 10**6, False),
    ],
    ids=["bert", "little room", "mpnet", "roberta", "t5 cannot be cut", "dinov2", "resnet"],
)
def test_it_agrees_with_the_plain_encoder(make, most_bytes, runs_again, tmp_path):
    encoder = Encoder(make(tmp_path), trainable_layers=1).eval()
    items = TEXTS if encoder.modality == "text" else colours(40)[0]
    by_row = RowEncoder(encoder, items, most_bytes)
    rows = torch.randperm(40, generator=torch.Generator().manual_seed(0))
    expected = with_gradient(encoder, encoder(encoder.collate([items[k] for k in rows])))
    by_row(rows[::2])
    for found, wanted in zip(with_gradient(encoder, by_row(rows)), expected, strict=True):
        assert (found - wanted).norm() < 2e-3 * wanted.norm()  # the states are float16

    calls = []
    first_layer = next(frozen_blocks(encoder)[0].children())
    for layer in first_layer.modules():
        layer.register_forward_hook(lambda *_: calls.append(1))
    by_row(rows)
    assert bool(calls) == runs_again
    assert sum(state.nbytes for state in by_row._states.values()) <= most_bytes


def test_only_the_trained_blocks_have_dropout(tmp_path):
    by_row = RowEncoder(Encoder(text_model(tmp_path), 1), TEXTS, 10**6).train()
    model = by_row.encoder.model
    dropouts = [model.embeddings.dropout, *(own.output.dropout for own in model.encoder.layer)]
    assert [own.training for own in dropouts] == [False, False, False, True]


def test_groups_save_most_of_the_padding_and_hold_every_row_once():
    sizes = torch.tensor(np.random.default_rng(0).lognormal(3, 0.8, 256)).long() + 1
    mask = (torch.arange(sizes.max()) < sizes[:, None]).long()
    groups = lengths.without_padding({"attention_mask": mask}, 256, torch.device("cpu"))
    masks = [inputs["attention_mask"] for _, inputs in groups]
    rows = np.concatenate([rows for rows, _ in groups])
    assert sorted(rows) == list(range(256))
    assert torch.equal(torch.cat([own.sum(1) for own in masks]), sizes[rows])
    assert sum(own.numel() for own in masks) < 1.15 * sizes.sum() < mask.numel() / 3
