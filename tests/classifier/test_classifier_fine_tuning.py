"""Fine-tuning within ``ConicClassifier``, on tiny models."""

import logging
import os
import signal

import numpy as np
import pandas as pd
import pytest
import tiny_models
import torch
from raw_rows import colours, opinions
from sklearn.metrics import log_loss
from tiny_models import WORDS

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier import estimator
from rsvm_torch.classifier.columns.embedding import DEFAULTS
from rsvm_torch.classifier.training import FoldTrainer
from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.pretrained import Encoder


def test_it_learns_word_order_better_than_the_frozen_encoder():
    random = np.random.default_rng(0)
    others = random.choice(["red", "old", "tall", "wet", "slow", "kind", "loud", "sad"], (300, 4))
    texts = [" ".join(random.permutation(["dog", "cat", *own])) for own in others]
    y = [text.index("dog") < text.index("cat") for text in texts]

    def loss(fine_tune):
        model = ConicClassifier("sentence-transformers/all-MiniLM-L6-v2", fine_tune)
        return log_loss(y[150:], model.fit(texts[:150], y[:150]).predict_proba(texts[150:]))

    assert loss(fine_tune=True) < 0.6 * loss(fine_tune=False)


def test_no_row_is_judged_by_a_network_that_trained_on_it(text_model):
    texts = [" ".join(np.random.default_rng(k).choice(WORDS[5:], 12)) for k in range(90)]
    y = np.random.default_rng(1).integers(2, size=90)
    options = {"trainable_layers": None, "learning_rate": 1e-2, "epochs": 20}
    assert ConicClassifier(text_model, True, **options).fit(texts, y).agreement_ < 0.65


def test_verified_rows_undo_a_systematic_mistake(text_model):
    texts, y, truth = opinions()
    model = ConicClassifier(text_model, True, epochs=1).fit(texts, y)
    assert model.score(texts, truth) < 0.75
    verified = np.where(np.isin(np.arange(len(y)), model.rows_to_check(40)), truth, None)
    model.fit(texts, y, verified)
    assert model.score(texts, truth) == 1 and (model.suggested_labels_ == truth).mean() > 0.97
    assert model.accuracy_ > 0.9


def test_a_table_of_pictures_texts_gaps_and_unlabelled_rows(image_model, text_model, monkeypatch):
    monkeypatch.setitem(DEFAULTS, "text", text_model)
    images, colour = colours(60)
    table = pd.DataFrame({"photo": pd.Series(images, dtype=object), "note": opinions(60)[0]})
    table.loc[4, "photo"] = table.loc[5, "note"] = None
    y = np.where(np.arange(60) < 50, colour, None)
    model = ConicClassifier(image_model, True, epochs=1).fit(table, y)
    assert model.suggested_labels_[50:].tolist() == colour[50:].tolist()
    np.testing.assert_allclose(
        model.predict_proba(table[50:]), model.label_probabilities_[50:], atol=0.01
    )


def test_it_is_seeded_and_leaves_no_trace(text_model, tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_NTASKS", "4")
    texts, y, _ = opinions(60)
    encoder = Encoder(text_model)
    before = encoder.embed(texts)
    capfd.readouterr()
    state = torch.get_rng_state()

    def fitted(seed):
        model = ConicClassifier(encoder, True, epochs=1, random_state=seed)
        return model.fit(texts, y).predict_proba(texts)

    with caplog.at_level(logging.INFO), torch.no_grad():
        first, again, other = map(fitted, (0, 0, 1))
    assert (first == again).all() and (first != other).any()
    assert (encoder.embed(texts) == before).all() and torch.equal(torch.get_rng_state(), state)
    assert capfd.readouterr() == ("", "") and not caplog.records and not os.listdir()


def test_progress_is_shown_on_a_terminal(text_model, monkeypatch, capsys):
    monkeypatch.setattr(estimator, "shows_bars", lambda: True)
    texts, y, truth = opinions(60)
    ConicClassifier(text_model, True, epochs=1).fit(texts, y, np.where(truth == y, None, truth))
    assert "Fine-tuning: 100%" in capsys.readouterr().err


def test_ctrl_c_leaves_the_old_model_and_still_works(text_model, monkeypatch):
    texts, y, truth = opinions(60)
    model = ConicClassifier(text_model, True, epochs=1).fit(texts, y)
    before = model.predict_proba(texts)
    handler = signal.getsignal(signal.SIGINT)
    step = ConicSVMModule.training_step

    def interrupted(module, batch, index):
        if index:
            raise KeyboardInterrupt
        return step(module, batch, index)

    monkeypatch.setattr(ConicSVMModule, "training_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit(texts, truth)
    assert (model.predict_proba(texts) == before).all()
    assert signal.getsignal(signal.SIGINT) is handler


def test_too_few_rows_are_refused(text_model):
    with pytest.raises(ValueError, match="at least 6 different labelled rows; got 4"):
        ConicClassifier(text_model, True).fit(["good", "bad", "film", "plot"], [0, 1, 0, 1])


def test_a_resnet_trains_on_batches_of_one_small_picture(tmp_path):
    images, y = colours()
    encoder = Encoder(tiny_models.image_model(tmp_path, "resnet"), image_size=8)
    model = ConicClassifier(encoder, True, epochs=1, batch_size=1).fit(images, y)
    change = model._reader_.encoders["picture"].embed(images) - encoder.embed(images)
    assert abs(change).max() > 1e-4 and model.score(images, y) == 1
    assert encoder(encoder.collate(images[:1])).requires_grad
    assert encoder.model.encoder.stages[-1].layers[0].layer[0].normalization.training


def test_each_fold_starts_from_the_pretrained_statistics(tmp_path, monkeypatch):
    def means_of(network):
        buffers = network.named_buffers()
        return torch.cat([own.cpu() for name, own in buffers if name.endswith("running_mean")])

    def recorded(trainer, *arguments):
        starts.append(means_of(trainer._backbone))
        train(trainer, *arguments)
        ends.append(means_of(trainer._backbone))

    starts, ends, train = [], [], FoldTrainer.on_all
    monkeypatch.setattr(FoldTrainer, "on_all", recorded)
    encoder = Encoder(tiny_models.image_model(tmp_path, "resnet"))
    model = ConicClassifier(encoder, True, epochs=1).fit(*colours())
    assert all(torch.equal(start, means_of(encoder)) for start in starts)
    assert not torch.equal(starts[0], ends[0])
    final = means_of(model._reader_.encoders["picture"])
    torch.testing.assert_close(final, torch.stack(ends).mean(0))
