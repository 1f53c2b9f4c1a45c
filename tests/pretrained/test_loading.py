"""A model's settings bring in no code, and its weights are all there."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import peft
import pytest
import transformers as hf
from safetensors.torch import load_file, save_file
from sentence_transformers import SentenceTransformer
from tiny_models import SIZES, WORDS, image_model, noisy_picture, text_model
from transformers.integrations import hub_kernels

from rsvm_torch.pretrained import Encoder
from rsvm_torch.pretrained.foreign_code import without_foreign_code

KERNEL = "kernels-community/flash-attn2"
QUANTISED = {"quantization_config": {"quant_method": "mxfp4"}}


@pytest.fixture(autouse=True)
def no_kernel_is_asked_for(monkeypatch):
    monkeypatch.setattr(hub_kernels, "get_kernel", fetch := mock.Mock(side_effect=OSError))
    yield
    fetch.assert_not_called()


def edit(path, settings):
    path.write_text(json.dumps(json.loads(path.read_text()) | settings))


def sentence_model(folder):
    SentenceTransformer(str(text_model(folder))).save(str(folder), create_model_card=False)
    return folder


def adapter(folder, base):
    lora = peft.LoraConfig(r=2, target_modules=["query"])
    peft.get_peft_model(hf.BertModel.from_pretrained(base), lora).save_pretrained(folder)
    hf.AutoTokenizer.from_pretrained(base).save_pretrained(folder)
    return folder


def clip(folder):
    text = {"vocab_size": 6, **SIZES}
    vision = {"image_size": 32, "patch_size": 8, **SIZES}
    hf.CLIPModel(hf.CLIPConfig(text_config=text, vision_config=vision)).save_pretrained(folder)
    hf.CLIPImageProcessorPil(size={"shortest_edge": 32}, crop_size=32).save_pretrained(folder)
    return folder


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("config.json", {"attn_implementation": KERNEL}),
        ("config.json", {"attn_implementation": "flash_attention_2"}),
        ("config.json", {"experts_implementation": "sonicmoe"}),
        ("sentence_bert_config.json", {"model_args": {"attn_implementation": KERNEL}}),
        ("sentence_bert_config.json", {"model_kwargs": {"attn_implementation": {"": KERNEL}}}),
        ("sentence_bert_config.json", {"config_args": {"attn_implementation": KERNEL}}),
        ("sentence_bert_config.json", {"model_args": {"use_kernels": True}}),
    ],
)
def test_a_model_that_names_a_kernel_runs_without_it(file, settings, tmp_path):
    expected = Encoder(sentence_model(tmp_path)).embed(["good film"])
    edit(tmp_path / file, settings)
    np.testing.assert_array_equal(Encoder(tmp_path).embed(["good film"]), expected)


def test_so_does_one_whose_part_names_it(tmp_path):
    pictures = [noisy_picture("red", 0)]
    expected = Encoder(clip(tmp_path)).embed(pictures)
    vision = json.loads((tmp_path / "config.json").read_text())["vision_config"]
    edit(tmp_path / "config.json", {"vision_config": vision | {"attn_implementation": KERNEL}})
    edit(tmp_path / "config.json", {"attn_implementation": {"vision_config": KERNEL}})
    np.testing.assert_array_equal(Encoder(tmp_path).embed(pictures), expected)


def test_a_choice_of_plain_attention_is_kept(tmp_path):
    edit(text_model(tmp_path) / "config.json", {"attn_implementation": "eager"})
    assert Encoder(tmp_path).model.config._attn_implementation == "eager"


def test_an_architecture_that_wants_a_kernel_on_cuda_gets_none(tmp_path):
    text_model(tmp_path)
    config = hf.RwkvConfig(vocab_size=len(WORDS), hidden_size=16, num_hidden_layers=2)
    hf.RwkvModel(config).save_pretrained(tmp_path)
    present = dict.fromkeys(["is_torch_cuda_available", "is_ninja_available"], lambda: True)
    with mock.patch.multiple("transformers.models.rwkv.modeling_rwkv", **present):
        assert Encoder(tmp_path).embed(["good"]).shape == (1, 16)


@pytest.mark.parametrize("place", ["config", "module", "part", "base"])
def test_a_quantised_model_is_refused(place, tmp_path):
    folder = tmp_path / "model"
    if place == "config":
        edit(text_model(folder) / "config.json", QUANTISED)
    elif place == "module":
        edit(sentence_model(folder) / "sentence_bert_config.json", {"model_args": QUANTISED})
    elif place == "part":
        edit(clip(folder) / "config.json", {"text_config": QUANTISED})
    else:
        adapter(folder, text_model(tmp_path / "base"))
        edit(tmp_path / "base" / "config.json", QUANTISED)
    with pytest.raises(ValueError, match="it is quantised"):
        Encoder(folder)


def test_an_adapter_cannot_name_a_module_to_import(tmp_path, monkeypatch):
    folder = adapter(tmp_path / "model", text_model(tmp_path / "base"))
    (folder / "own.py").touch()
    monkeypatch.syspath_prepend(folder)
    edit(folder / "adapter_config.json", {"megatron_config": {"a": 1}, "megatron_core": "own"})
    with pytest.raises(ValueError, match="code of its own"):
        Encoder(folder)
    assert "own" not in sys.modules


def test_a_module_cannot_name_any_method_to_call(tmp_path):
    called = {"text": {"method": "set_use_kernels", "method_output_name": None}}
    edit(sentence_model(tmp_path) / "sentence_bert_config.json", {"modality_config": called})
    with pytest.raises(ValueError, match="code of its own"):
        Encoder(tmp_path)


def test_other_threads_and_later_loads_are_not_guarded(tmp_path):
    def attention():
        model = hf.AutoModel.from_pretrained(tmp_path, attn_implementation="flex_attention")
        return model.config._attn_implementation

    text_model(tmp_path)
    with without_foreign_code(mock.Mock()), ThreadPoolExecutor() as pool:
        assert attention() == "sdpa"
        assert pool.submit(attention).result() == "flex_attention"
    assert attention() == "flex_attention"


def rename_weights(folder, part):
    file = folder / "model.safetensors"
    weights = {f"other.{k}" if part in k else k: v.clone() for k, v in load_file(file).items()}
    assert any(name.startswith("other.") for name in weights)
    save_file(weights, file, {"format": "pt"})
    return folder


@pytest.mark.parametrize(
    ("make", "part"),
    [
        (text_model, ""),
        (sentence_model, "layer.1.output.dense.bias"),
        (image_model, "cls_token"),
        (lambda folder: image_model(folder, "vit"), ""),
        (lambda folder: image_model(folder, "resnet"), "running_var"),
    ],
)
def test_a_model_is_refused_if_a_weight_of_its_features_is_missing(make, part, tmp_path):
    with pytest.raises(ValueError, match=rf"lack \d+ of its weights, such as \S*{part}"):
        Encoder(rename_weights(make(tmp_path), part))


def test_so_is_an_adapter_whose_base_lacks_one(tmp_path):
    folder = adapter(tmp_path / "model", text_model(tmp_path / "base"))
    rename_weights(tmp_path / "base", "word_embeddings")
    with pytest.raises(ValueError, match="word_embeddings"):
        Encoder(folder)


@pytest.mark.parametrize(
    ("make", "part", "item"),
    [(text_model, "pooler", "good"), (image_model, "mask_token", noisy_picture("red", 0))],
)
def test_an_unused_weight_may_be_missing(make, part, item, tmp_path):
    expected = Encoder(make(tmp_path)).embed([item])
    encoder = Encoder(rename_weights(tmp_path, part))
    np.testing.assert_array_equal(encoder.embed([item]), expected)
    assert all(weight.isfinite().all() for weight in encoder.parameters())
