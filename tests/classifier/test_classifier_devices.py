"""Where ``ConicClassifier`` and the commands run their encoders."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from devices import counting, devices_in_pickle, simulation
from raw_rows import colours, opinions
from reviews import refusal
from sklearn.base import clone

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main
from rsvm_torch.pretrained import Encoder

TEXTS, _, TRUTH = opinions(30)


def place_of(model):
    (encoder,) = model._reader_.encoders.values()
    return next(encoder.parameters()).device


def test_the_default_is_the_gpu_and_a_later_choice_counts(gpu, text_model):
    model = ConicClassifier(text_model).fit(TEXTS, TRUTH)
    found = model.predict_proba(TEXTS)
    assert place_of(model) == gpu
    np.testing.assert_allclose(
        model.set_params(device="cpu").predict_proba(TEXTS), found, atol=1e-3
    )
    assert place_of(model).type == "cpu"


def test_it_is_kept_off_the_gpu_when_asked(gpu, text_model, tmp_path):
    with counting() as work:
        model = ConicClassifier(text_model, True, epochs=1, device="cpu")
        model.fit(TEXTS[:12], TRUTH[:12])
        model.save(tmp_path / "model")
        loaded = ConicClassifier.load(tmp_path / "model", device="cpu")
        for same in (model, loaded, pickle.loads(pickle.dumps(model))):
            assert same.score(TEXTS[:12], TRUTH[:12]) == 1
    assert not work.kernels and clone(model).device == "cpu"
    elsewhere = ConicClassifier.load(tmp_path / "model")
    assert elsewhere.score(TEXTS[:12], TRUTH[:12]) == 1 and place_of(elsewhere) == gpu


def test_fine_tuning_is_seeded_and_leaves_the_random_state_alone(gpu, text_model):
    def fitted():
        return ConicClassifier(text_model, True, epochs=1).fit(TEXTS[:12], TRUTH[:12])

    def next_draw():
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            return torch.rand(3, device=gpu).tolist()

    draw = next_draw()
    first = fitted()
    assert place_of(first) == gpu and next_draw() == draw
    torch.rand(3, device=gpu)
    features = [model._reader_.encoders["text"].embed(TEXTS) for model in (first, fitted())]
    change = abs(features[0] - Encoder(text_model).embed(TEXTS)).max()
    assert abs(features[1] - features[0]).max() < 0.1 * change


def test_pictures_may_be_tensors_on_the_device(gpu, image_model):
    pictures, colour = colours(12)
    pixels = torch.tensor(np.stack(pictures), device=gpu)
    verified = np.where(np.arange(12) < 1, colour, None)
    model = ConicClassifier(image_model, True, epochs=1).fit(pixels, colour, verified)
    assert place_of(model) == gpu and model.score(list(pixels), colour) == 1


def test_what_is_saved_or_pickled_needs_no_device(device, text_model, tmp_path):
    encoder = Encoder(text_model).to(device)
    model = ConicClassifier(encoder, device=device).fit(TEXTS, TRUTH).fit(TEXTS, TRUTH)
    expected = model.predict_proba(TEXTS)
    assert devices_in_pickle(model) == {"cpu"}
    model.save(tmp_path / "model")
    assert model.encoder is encoder and place_of(model) == device == encoder.model.device
    [state] = (tmp_path / "model").glob("parts-*/state.json")
    assert "device" not in json.dumps(json.loads(state.read_text()))
    for place in (torch.device("cpu"), device):
        loaded = ConicClassifier.load(tmp_path / "model", device=place)
        np.testing.assert_allclose(loaded.predict_proba(TEXTS), expected, atol=1e-3)
        assert place_of(loaded) == place


def test_a_pickle_predicts_where_its_device_is_missing(text_model):
    with simulation() as device:
        model = ConicClassifier(text_model, device=device).fit(TEXTS, TRUTH)
        expected, pickled = model.predict_proba(TEXTS), pickle.dumps(model)
    np.testing.assert_allclose(pickle.loads(pickled).predict_proba(TEXTS), expected, atol=1e-3)


def test_a_pickle_from_before_there_was_a_device_takes_the_default(text_model):
    model = ConicClassifier(text_model).fit(TEXTS, TRUTH)
    del model.device
    restored = pickle.loads(pickle.dumps(model))
    assert restored.get_params()["device"] is None and restored.score(TEXTS, TRUTH) == 1


@pytest.mark.parametrize("name", ["gpu", "cuda:99", "meta", 1.5])
def test_a_device_that_cannot_be_used_is_named(name, tmp_path):
    message = f"The device {name!r} cannot be used here"
    with pytest.raises(ValueError, match=message):
        ConicClassifier(device=name).fit(TEXTS, TRUTH)
    with pytest.raises(ValueError, match=message):
        ConicClassifier.load(tmp_path, device=name)


@pytest.fixture
def commands(text_model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = [f"{text} is what they said" for text in TEXTS]
    pd.DataFrame({"text": texts, "label": TRUTH}).to_csv("t.csv", index=False)
    learning = ["t.csv", "--label", "label", "--encoder", text_model]
    return [["review", *learning], ["fit", *learning, "--out", "m"], ["predict", "m", "t.csv"]]


@pytest.mark.parametrize("option", [[], ["--device", "cpu"]], ids=["default", "cpu"])
def test_the_commands_use_the_gpu_unless_told_not_to(gpu, commands, option, monkeypatch):
    for command in commands:
        monkeypatch.setenv("RSVM_CACHE", command[0])
        with counting() as work:
            main(command + option)
        assert any(own.startswith("pretrained/texts") for own in work.kernels) == (not option)
    assert ("--device cpu" in Path("t.reviewed.html").read_text("utf-8")) == bool(option)


def test_the_commands_refuse_a_missing_device_before_they_write(commands):
    for command in commands:
        message = refusal(*command, "--device", "cuda:99", command=lambda *words: main(words))
        assert "The device 'cuda:99' cannot be used here" in message
    assert [path.name for path in Path().iterdir()] == ["t.csv"]
