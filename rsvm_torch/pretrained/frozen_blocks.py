"""Record what an encoder's frozen blocks make of an item, and skip them when it comes again.

The model's own ``forward`` still runs, so its masks, positions and pooling stay as they are. Only
the frozen blocks are replaced, by a function that returns the recorded states.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from rsvm_torch.pretrained.encoder import Encoder
from rsvm_torch.pretrained.freezing import frozen_blocks

PROBES = ("A short text.", "And one that is somewhat longer, so that the first is padded.")


class FrozenBlocks:
    """The blocks of ``encoder`` that come before the first trained one."""

    def __init__(self, encoder: Encoder, blocks: Sequence[nn.Module]) -> None:
        self.encoder = encoder
        self.blocks = blocks
        self._rest: tuple[None, ...] | None = None  # of a block's output, if that is a tuple

    def record(self, inputs: Any) -> tuple[Tensor, Tensor]:
        """The encoder's features, and the states that the last frozen block gave."""
        outputs: list[Any] = []
        with self.blocks[-1].register_forward_hook(lambda _, __, output: outputs.append(output)):
            features = self.encoder(inputs)
        (states,) = outputs
        if isinstance(states, tuple):
            states, *rest = states
            self._rest = (None,) * len(rest)
        return features, states.detach()

    def replay(self, inputs: Any, states: Tensor) -> Tensor:
        """The features, from those states. Of the ``inputs``, only the masks and shapes matter."""
        states = states.to(next(self.encoder.parameters()))
        with _returning(self.blocks, states if self._rest is None else (states, *self._rest)):
            return self.encoder(inputs)


@torch.no_grad()
def skippable_blocks(encoder: Encoder) -> FrozenBlocks | None:
    """``None`` if there are none, or if the model cannot be cut in two after them.

    T5's first block, for one, hands its position biases on to the others. So the cut is tried, with
    the encoder in evaluation mode.
    """
    blocks = frozen_blocks(encoder.network)
    if not blocks:
        return None
    preprocessor: Any = encoder.network.preprocessor
    if encoder.modality == "text":
        inputs = blank = preprocessor(PROBES)
        leading = inputs["input_ids"].shape
    else:
        blank = preprocessor.example()
        inputs = torch.linspace(-1, 1, blank.numel()).view(blank.shape)
        leading = blank.shape[:1]
    frozen = FrozenBlocks(encoder, blocks)
    try:
        features, states = frozen.record(inputs)
        is_same = torch.allclose(frozen.replay(blank, states), features, atol=1e-5)
    except Exception:  # each architecture fails in its own way
        return None
    return frozen if is_same and states.shape[: len(leading)] == leading else None


@contextmanager
def _returning(blocks: Sequence[nn.Module], output: object) -> Iterator[None]:
    for block in blocks:
        block.forward = lambda *_, **__: output
    try:
        yield
    finally:
        for block in blocks:
            del block.forward
