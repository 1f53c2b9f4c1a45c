"""``save`` and ``load``."""

import hashlib
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import peft
import pytest
import tiny_models
import transformers as hf
from locations import FIXTURES
from raw_rows import colours, opinions, orders
from reviews import files_in
from sklearn.base import clone
from sklearn.datasets import load_iris

from rsvm_torch import ConicClassifier
from rsvm_torch.linear.estimators.storage import fitted_attributes
from rsvm_torch.pretrained import Encoder


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def saved(text_model):
    texts, y, _ = opinions(30)
    model = ConicClassifier(text_model).fit(texts, y)
    model.save("model")
    return model


def parts_of(folder):
    [parts] = Path(folder).glob("parts-*")
    return parts


@pytest.mark.parametrize("rows", [orders, lambda: load_iris(return_X_y=True, as_frame=False)])
def test_every_attribute_comes_back(rows):
    X, y = rows()
    verified = np.where(np.arange(len(y)) % 5, None, y)
    model = ConicClassifier(class_weight={y[0]: 2.0}).fit(X, y, verified)
    model.save("model")
    for loaded in (ConicClassifier.load("model"), pickle.loads(pickle.dumps(model))):
        assert (loaded.predict_proba(X) == model.predict_proba(X)).all()
        assert loaded.get_params() == model.get_params()
        for name in fitted_attributes(vars(model)).keys() - {"_reader_"}:
            np.testing.assert_equal(getattr(loaded, name), getattr(model, name))


def test_a_tuned_model_predicts_the_same_offline_in_a_new_process():
    texts, y, _ = opinions(60)
    source = tiny_models.text_model(Path("source"))
    model = ConicClassifier(Encoder(source, prompt="query "), True, epochs=1, learning_rate=0.01)
    model.fit(texts, y).save("first")
    shutil.rmtree(source)
    ConicClassifier.load("first").save("first")
    os.rename("first", "moved model")
    program = (
        "import json, sys; from rsvm_torch import ConicClassifier;"
        "print(ConicClassifier.load('moved model').predict_proba(sys.argv[1:]).tolist())"
    )
    environment = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HOME": "empty", "HF_HUB_CACHE": "empty"}
    printed = subprocess.check_output([sys.executable, "-c", program, *texts], env=environment)
    np.testing.assert_allclose(json.loads(printed), model.predict_proba(texts), atol=1e-6)
    files = [Path("moved model", name) for name in files_in("moved model")]
    assert {path.suffix for path in files} == {".json", ".npz", ".safetensors"}
    assert len({path.stat().st_mode for path in files}) == 1


@pytest.mark.parametrize("kind", ["dinov2", "vit", "resnet"])
def test_a_picture_model_keeps_its_size_and_its_pooling(kind):
    images, y = colours()
    encoder = Encoder(tiny_models.image_model(Path("source"), kind), image_size=16)
    model = ConicClassifier(encoder, True, epochs=1, trainable_layers=1).fit(images, y)
    model.save("model")
    loaded = ConicClassifier.load("model")
    np.testing.assert_allclose(loaded.predict_proba(images), model.predict_proba(images))
    assert loaded.score(images, y) == 1


@pytest.mark.parametrize("options", [{"prompt": "query query "}, {"image_size": 16}])
def test_a_loaded_model_is_fitted_again_with_its_encoders_options(options):
    is_text = "prompt" in options
    X, y = opinions(30)[:2] if is_text else colours()
    source = (tiny_models.text_model if is_text else tiny_models.image_model)(Path("source"))
    model = ConicClassifier(Encoder(source, **options)).fit(X, y)
    model.save("model")
    ConicClassifier.load("model").save("model")
    again = clone(ConicClassifier.load("model")).fit(X, y)
    np.testing.assert_allclose(again.predict_proba(X), model.predict_proba(X))
    assert abs(ConicClassifier(source).fit(X, y).predict_proba(X) - again.predict_proba(X)).any()


def test_a_plain_name_stays_one(saved, text_model):
    assert ConicClassifier.load("model").encoder == str(text_model)


def test_a_folder_of_version_1_is_fitted_again_with_its_image_size():
    tiny_models.image_model(Path("pictures"))  # the name that it has stored
    ConicClassifier.load(FIXTURES / "classifier_v1_pictures").save("model")
    for folder in (FIXTURES / "classifier_v1_pictures", "model"):
        model = ConicClassifier.load(folder).set_params(fine_tune=False).fit(*colours())
        assert model._reader_.encoders["picture"].image_size == 16


def test_an_adapter_is_merged_so_that_its_base_model_may_go():
    base = tiny_models.text_model(Path("base").resolve())
    options = peft.LoraConfig(target_modules=["value"], init_lora_weights=False)
    peft.get_peft_model(hf.AutoModel.from_pretrained(base), options).save_pretrained("adapter")
    hf.AutoTokenizer.from_pretrained(base).save_pretrained("adapter")
    texts, y, _ = opinions(30)
    model = ConicClassifier("adapter").fit(texts, y)
    model.save("model")
    shutil.rmtree(base)
    found = ConicClassifier.load("model").predict_proba(texts)
    np.testing.assert_allclose(found, model.predict_proba(texts), atol=1e-4)


def test_any_damaged_missing_or_further_file_is_named(saved):
    for name, content in files_in("model").items():
        path = Path("model", name)
        path.write_bytes(content[:-9])
        with pytest.raises(ValueError, match=f"model.*{path.name}"):
            ConicClassifier.load("model")
        path.unlink()
        with pytest.raises(ValueError, match=f"model.*{path.name}"):
            ConicClassifier.load("model")
        path.write_bytes(content)
    Path("model/notes.txt").write_text("harmless")
    ConicClassifier.load("model")
    (parts_of("model") / "text/adapter_config.json").write_text("{}")
    with pytest.raises(ValueError, match=r"adapter_config\.json does not belong"):
        ConicClassifier.load("model")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        ConicClassifier.load("nowhere")


def test_a_newer_folder_is_refused_and_not_replaced(saved):
    Path("model/model.json").write_text('{"format": "rsvm_torch.classifier", "version": 3}')
    with pytest.raises(ValueError, match=r"model has format version 3.*Upgrade"):
        ConicClassifier.load("model")
    with pytest.raises(FileExistsError, match="version 3"):
        saved.save("model")


def test_a_folder_that_brings_code_is_refused_and_none_runs(saved):
    parts = parts_of("model")
    (parts / "text/own.py").write_text("open('ran', 'w')\nclass Own: pass")
    modules = json.loads((parts / "text/modules.json").read_text())
    modules[1]["type"] = "own.Own"
    (parts / "text/modules.json").write_text(json.dumps(modules))
    manifest = json.loads(Path("model/model.json").read_text())
    for name in ("text/own.py", "text/modules.json"):
        manifest["files"][name] = hashlib.sha256((parts / name).read_bytes()).hexdigest()
    Path("model/model.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="code of its own"):
        ConicClassifier.load("model")
    assert not Path("ran").exists()


def test_nothing_but_a_model_is_replaced(saved):
    Path("photos").mkdir()
    for file in ("photos/cat.jpg", "model/notes.txt", "table.csv"):
        Path(file).write_text("mine")
    before = files_in(".")
    for path, message in [("photos", "not a saved"), ("model", "notes"), ("table.csv", "a file")]:
        with pytest.raises(FileExistsError, match=message):
            saved.save(path)
    assert files_in(".") == before
