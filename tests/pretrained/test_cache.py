"""Embeddings are kept by model and content."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
import transformers as hf
from tiny_models import WORDS, text_model

from rsvm_torch.pretrained import Encoder, cache

ITEMS = {f"key {n}": "good " * n + "film" for n in range(6)}


@pytest.fixture
def encoder(tmp_path):
    return Encoder(text_model(tmp_path / "model"))


def test_other_weights_under_the_same_name_are_another_model(encoder, tmp_path):
    assert cache.embed_distinct(encoder, ITEMS, cached=True).n_cached == 0
    again = cache.embed_distinct(Encoder(tmp_path / "model"), ITEMS, cached=True)
    assert again.n_cached == len(ITEMS)
    vectors = [again.vectors[key] for key in ITEMS]
    np.testing.assert_allclose(vectors, encoder.embed(ITEMS.values()), atol=1e-5)

    (tmp_path / "model").rename(tmp_path / "old")
    retrained = Encoder(text_model(tmp_path / "model", seed=1))
    assert cache.embed_distinct(retrained, ITEMS, cached=True).n_cached == 0


def test_an_interruption_loses_one_chunk(encoder, monkeypatch):
    embed = encoder.embed

    def interrupted(items, **options):
        if "film" in items:  # the shortest text comes last
            raise KeyboardInterrupt
        return embed(items, **options)

    monkeypatch.setitem(cache.CHUNKS, "text", 2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(encoder, "embed", interrupted)
        cache.embed_distinct(encoder, ITEMS, cached=True)
    assert cache.embed_distinct(encoder, ITEMS, cached=True).n_cached == 4


def test_a_damaged_cache_costs_only_time(encoder, embedding_cache):
    cache.embed_distinct(encoder, ITEMS, cached=True)
    [file] = embedding_cache.iterdir()
    file.write_text("damaged " * 200)
    embedded = cache.embed_distinct(encoder, ITEMS, cached=True)
    assert embedded.vectors.keys() == ITEMS.keys()
    assert str(file) in embedded.notes[0]


@pytest.mark.parametrize("damage", [b"", b"\0" * 68, "text", None])
def test_a_damaged_entry_is_made_again(damage, encoder, embedding_cache):
    first = cache.embed_distinct(encoder, ITEMS, cached=True)
    [file] = embedding_cache.iterdir()
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE vectors SET vector=? WHERE key='key 2'", [damage])
    again = cache.embed_distinct(encoder, ITEMS, cached=True)
    assert again.n_cached == len(ITEMS) - 1
    np.testing.assert_allclose(again.vectors["key 2"], first.vectors["key 2"], atol=1e-6)
    assert cache.embed_distinct(encoder, ITEMS, cached=True).n_cached == len(ITEMS)


def test_the_key_covers_what_changes_the_output_and_nothing_else(tmp_path):
    def n_cached(name, **options):
        return cache.embed_distinct(
            Encoder(tmp_path / name, **options), ITEMS, cached=True
        ).n_cached

    folder = text_model(tmp_path / "first", hf.BertForMaskedLM)  # which has no pooler
    assert n_cached("first") == 0
    folder = folder.rename(tmp_path / "moved")
    assert n_cached("moved") == len(ITEMS)
    assert n_cached("moved", prompt="query ") == 0
    hf.AutoConfig.from_pretrained(folder, num_attention_heads=4).save_pretrained(folder)
    assert n_cached("moved") == 0
    vocabulary = {word: index for index, word in enumerate(WORDS[:5] + WORDS[:4:-1])}
    hf.BertTokenizer(vocabulary, model_max_length=32).save_pretrained(folder)
    assert n_cached("moved") == 0
