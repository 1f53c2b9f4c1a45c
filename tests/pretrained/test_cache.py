"""Embeddings are kept by model and content."""

import numpy as np
import pytest
from tiny_models import text_model

from rsvm_torch.pretrained import Encoder, cache

ITEMS = {f"key {n}": "good " * n + "film" for n in range(6)}


@pytest.fixture
def encoder(tmp_path):
    return Encoder(text_model(tmp_path / "model"))


def test_other_weights_under_the_same_name_are_another_model(encoder, tmp_path):
    assert cache.embed_cached(encoder, ITEMS).n_cached == 0
    again = cache.embed_cached(Encoder(tmp_path / "model"), ITEMS)
    assert again.n_cached == len(ITEMS)
    vectors = [again.vectors[key] for key in ITEMS]
    np.testing.assert_allclose(vectors, encoder.embed(ITEMS.values()), atol=1e-5)

    (tmp_path / "model").rename(tmp_path / "old")
    retrained = Encoder(text_model(tmp_path / "model", seed=1))
    assert cache.embed_cached(retrained, ITEMS).n_cached == 0


def test_an_interruption_loses_one_chunk(encoder, monkeypatch):
    embed = encoder.embed

    def interrupted(items, **options):
        if "film" in items:  # the shortest text comes last
            raise KeyboardInterrupt
        return embed(items, **options)

    monkeypatch.setattr(cache, "CHUNK", 2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(encoder, "embed", interrupted)
        cache.embed_cached(encoder, ITEMS)
    assert cache.embed_cached(encoder, ITEMS).n_cached == 4


def test_a_damaged_cache_costs_only_time(encoder, embedding_cache):
    cache.embed_cached(encoder, ITEMS)
    [file] = embedding_cache.iterdir()
    file.write_text("damaged " * 200)
    embedded = cache.embed_cached(encoder, ITEMS)
    assert embedded.vectors.keys() == ITEMS.keys()
    assert str(file) in embedded.notes[0]
