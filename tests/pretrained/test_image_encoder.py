import weakref

import numpy as np
import pytest
import torch
import transformers as hf
from tiny_models import SIZES, image_model, noisy_picture

from rsvm_torch.pretrained import Encoder
from rsvm_torch.pretrained.images import BATCH_SIZE

PICTURES = [noisy_picture(colour, 0) for colour in ("red", "green", "blue")]


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return Encoder(image_model(tmp_path_factory.mktemp("dinov2")))


@pytest.mark.parametrize("kind", ["dinov2", "vit", "resnet"])
def test_features_are_the_models_own_at_any_size(kind, tmp_path):
    image_model(tmp_path, kind)
    inputs = hf.AutoImageProcessor.from_pretrained(tmp_path)(PICTURES, return_tensors="pt")
    states = hf.AutoModel.from_pretrained(tmp_path)(**inputs).last_hidden_state.detach()
    expected = states.mean((2, 3)) if kind == "resnet" else states[:, 0]
    np.testing.assert_allclose(Encoder(tmp_path).embed(PICTURES), expected, atol=1e-5)

    small = Encoder(tmp_path, 1, image_size=16)
    assert small.collate(PICTURES).shape == (3, 3, 16, 16)
    assert small.embed(PICTURES).shape == (3, small.out_features) == expected.shape


def test_paths_images_and_arrays_agree(encoder, tmp_path):
    path = tmp_path / "red.png"
    PICTURES[0].save(path)
    embeddings = encoder.embed([PICTURES[0], path, str(path), np.asarray(PICTURES[0])])
    np.testing.assert_allclose(embeddings, embeddings[[0] * 4], atol=1e-6)


def test_tiny_and_thin_images_keep_their_colour(encoder):
    shapes = [(40, 40), (1, 1), (3, 9), (1, 9000)]
    embeddings = encoder.embed([np.full((*shape, 3), (200, 9, 9), np.uint8) for shape in shapes])
    np.testing.assert_allclose(embeddings, embeddings[[0] * 4], atol=1e-5)


def test_an_unreadable_image_is_refused_by_row(encoder, tmp_path):
    with pytest.raises(ValueError, match=r"row 30\. .*lost\.jpg: No such file"):
        encoder.embed([*PICTURES * 10, tmp_path / "lost.jpg"])


def test_images_are_let_go_as_they_are_embedded(encoder):
    references = []

    def pictures():
        for seed in range(6 * BATCH_SIZE):
            assert sum(reference() is not None for reference in references) <= 2 * BATCH_SIZE
            picture = noisy_picture("red", seed)
            references.append(weakref.ref(picture))
            yield picture

    assert len(encoder.embed(pictures())) == 6 * BATCH_SIZE


def test_frozen_stages_keep_their_batch_statistics(tmp_path):
    encoder = Encoder(image_model(tmp_path, "resnet"), trainable_layers=1).train()
    before = {name: buffer.clone() for name, buffer in encoder.model.named_buffers()}
    encoder(encoder.collate(PICTURES))
    for name, buffer in encoder.model.named_buffers():
        assert torch.equal(buffer, before[name]) != name.startswith("encoder.stages.1."), name


@pytest.mark.parametrize("kind", [hf.Dinov2WithRegistersModel, hf.IJepaModel, hf.ViTMAEModel])
def test_each_model_sees_the_whole_picture_and_pools_in_its_own_way(kind, tmp_path):
    model = kind(kind.config_class(image_size=32, patch_size=8, **SIZES)).eval()
    model.save_pretrained(tmp_path)
    processor = hf.ViTImageProcessorPil(size={"height": 32, "width": 32})
    processor.save_pretrained(tmp_path)
    model.config.mask_ratio = 0.0
    states = model(**processor(PICTURES, return_tensors="pt")).last_hidden_state.detach()
    expected = states.mean(1) if kind is hf.IJepaModel else states[:, 0]
    np.testing.assert_allclose(Encoder(tmp_path).embed(PICTURES), expected, atol=1e-5)
    with pytest.raises(ValueError, match="is an image model"):
        Encoder(tmp_path, prompt="query: ")
