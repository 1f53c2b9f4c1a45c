"""Pretrained encoders for texts and images. They need the extra ``pretrained``."""

from importlib.util import find_spec

if not all(map(find_spec, ("PIL", "platformdirs", "sentence_transformers", "transformers"))):
    raise ModuleNotFoundError(
        "Pretrained encoders need an extra. Install it with: pip install 'rsvm-torch[pretrained]'"
    )

from rsvm_torch.pretrained.encoder import Encoder

__all__ = ["Encoder"]
