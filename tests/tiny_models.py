"""Hugging Face models with a few random weights, saved to a folder."""

import numpy as np
import torch
import transformers as hf
from PIL import Image

WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "good", "bad", "film", "plot", "query"]
SIZES = {
    "hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 32,
}  # fmt: skip
COLOURS = {"red": (200, 40, 40), "green": (40, 200, 40), "blue": (40, 40, 200)}


def text_model(folder, kind=hf.BertModel, seed=0):
    torch.manual_seed(seed)
    config = kind.config_class(vocab_size=len(WORDS), max_position_embeddings=64, **SIZES)
    kind(config).save_pretrained(folder)
    vocabulary = {word: index for index, word in enumerate(WORDS)}
    hf.BertTokenizer(vocabulary, model_max_length=32).save_pretrained(folder)
    return folder


def image_model(folder, kind="dinov2"):
    torch.manual_seed(0)
    if kind == "dinov2":
        model = hf.Dinov2Model(hf.Dinov2Config(image_size=32, patch_size=8, **SIZES))
        processor = hf.BitImageProcessorPil(size={"shortest_edge": 36}, crop_size=32)
    elif kind == "vit":
        model = hf.ViTForImageClassification(hf.ViTConfig(image_size=32, patch_size=8, **SIZES))
        processor = hf.ViTImageProcessorPil(size={"height": 32, "width": 32})
    else:
        config = hf.ResNetConfig(embedding_size=8, hidden_sizes=[8, 16], depths=[1, 1])
        model = hf.ResNetForImageClassification(config)
        processor = hf.ConvNextImageProcessorPil(size={"shortest_edge": 32})
    model.save_pretrained(folder)
    processor.save_pretrained(folder)
    return folder


def noisy_picture(colour, seed, size=(40, 30)):
    noise = np.random.default_rng(seed).normal(0, 25, (size[1], size[0], 3))
    return Image.fromarray((COLOURS[colour] + noise).clip(0, 255).astype(np.uint8))
