"""A causal model gives its last token's state, unless it was saved or trained with the mean."""

import numpy as np
import pytest
import torch
import transformers as hf
from networks import trainer
from sentence_transformers import SentenceTransformer
from tiny_models import SIZES, WORDS, text_model
from torch.utils.data import DataLoader

from rsvm_torch import ConicClassifier
from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.lightning.module import PREPARATION_KEY
from rsvm_torch.pretrained import Encoder
from rsvm_torch.pretrained.cache import embed_distinct

TEXTS = ["good film", "bad plot bad film"]


def language_model(folder, kind=hf.GPT2LMHeadModel):
    text_model(folder)  # for the tokeniser
    kind(kind.config_class(vocab_size=len(WORDS), **SIZES)).save_pretrained(folder)
    return folder


@torch.no_grad()
def states_of(folder):
    tokenizer, model = (own.from_pretrained(folder) for own in (hf.AutoTokenizer, hf.AutoModel))
    return [model(**tokenizer(text, return_tensors="pt"))[0][0].numpy() for text in TEXTS]


def assert_pools(encoder, folder, pool):
    expected = [pool(states) for states in states_of(folder)]
    np.testing.assert_allclose(encoder.embed(TEXTS), expected, atol=1e-5)


def last(states):
    return states[-1]


def mean(states):
    return states.mean(0)


@pytest.mark.parametrize(
    ("kind", "pool"),
    [
        (hf.GPT2LMHeadModel, last),
        (hf.GPT2Model, last),
        (hf.LlamaForCausalLM, last),
        (hf.LlamaForSequenceClassification, last),
        (hf.BertLMHeadModel, mean),  # which looks both ways unless it is a decoder
    ],
)
def test_the_model_decides_and_not_its_name(kind, pool, tmp_path):
    assert_pools(Encoder(language_model(tmp_path, kind)), tmp_path, pool)


def test_a_sentence_model_keeps_the_mean_and_its_own_cache(tmp_path):
    plain, saved = language_model(tmp_path / "plain"), tmp_path / "saved"
    SentenceTransformer(str(plain)).save(str(saved), create_model_card=False)
    assert_pools(Encoder(saved), plain, mean)
    encoder = Encoder(plain)
    encoder.network.adopt_settings({})
    assert_pools(encoder, plain, mean)
    embed_distinct(encoder, {"key": "good"}, cached=True)
    assert embed_distinct(Encoder(plain), {"key": "good"}, cached=True).n_cached == 0


def test_a_saved_classifier_keeps_the_last_token(tmp_path):
    folder = language_model(tmp_path / "gpt2")
    ConicClassifier(folder).fit(TEXTS * 8, [0, 1] * 8).save(tmp_path / "model")
    assert_pools(ConicClassifier.load(tmp_path / "model")._reader_.encoders["text"], folder, last)


@pytest.mark.filterwarnings("error:The checkpoint was trained")
@pytest.mark.parametrize(("release", "pool"), [("this", last), ("0.5", mean), ("0.4", mean)])
def test_a_checkpoint_pools_as_in_its_training(release, pool, tmp_path):
    folder, path = language_model(tmp_path / "gpt2"), tmp_path / "model.ckpt"
    encoder = Encoder(folder, 1)
    loader = DataLoader(list(zip(TEXTS, (0, 1), strict=True)) * 8, 16, collate_fn=encoder.collate)
    run = trainer(max_epochs=1)
    run.fit(ConicSVMModule(encoder, 16, 2), loader)
    run.save_checkpoint(path)
    encoder.model.save_pretrained(folder)
    checkpoint = torch.load(path)
    if release == "0.5":
        del checkpoint[PREPARATION_KEY]["network"]["pooling"]
    elif release == "0.4":
        del checkpoint[PREPARATION_KEY]
    torch.save(checkpoint, path)
    loaded = ConicSVMModule.load_from_checkpoint(path, backbone=Encoder(folder))
    assert_pools(loaded.backbone, folder, pool)
    recorded = loaded.backbone.network.input_settings()  # for the next checkpoint
    assert recorded["pooling"] == ("mean" if pool is mean else "lasttoken")
