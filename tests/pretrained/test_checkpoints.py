"""A checkpoint knows how its encoder prepared the input."""

import pytest
from networks import trainer
from tiny_models import image_model, noisy_picture, text_model
from torch.utils.data import DataLoader

from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.pretrained import Encoder


@pytest.mark.parametrize(
    ("make", "items", "options", "message"),
    [
        (text_model, ["good", "bad"], {"prompt": "query "}, "prompt was 'query ', and is ''"),
        (
            image_model,
            [noisy_picture("red", 0), noisy_picture("blue", 0)],
            {"image_size": 16},
            "image_size was 16, and is 32",
        ),
    ],
)
def test_another_preparation_is_refused(make, items, options, message, tmp_path):
    folder, path = make(tmp_path / "model"), tmp_path / "model.ckpt"
    encoder = Encoder(folder, **options)
    loader = DataLoader(list(zip(items, (0, 1), strict=True)) * 8, 16, collate_fn=encoder.collate)
    run = trainer(max_epochs=1)
    run.fit(ConicSVMModule(encoder, 16, 2), loader)
    run.save_checkpoint(path)
    same = Encoder(folder, **options)
    ConicSVMModule.load_from_checkpoint(path, backbone=same, weights_only=True)
    with pytest.raises(ValueError, match=message):
        ConicSVMModule.load_from_checkpoint(path, backbone=Encoder(folder))
