"""Train an encoder's last blocks on the cached output of its frozen ones, which is far quicker."""

import numpy as np
import raw
import torch
from torch import Tensor, nn

BLOCKS = 2
MOST_TOKENS = 32


@raw.cached
def frozen_states(items: np.ndarray) -> list[np.ndarray]:
    """Each item's ``(tokens, width)`` input to the first trained block."""
    encoder = raw.encoder_for(items).eval()
    if raw.is_text(items):
        encoder.collate.preprocessor.input_module.max_seq_length = MOST_TOKENS
    seen: list[Tensor] = []
    first_trained = encoder.model.encoder.layer[-BLOCKS]
    first_trained.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].half()))
    states = {}
    for rows in np.array_split(np.argsort([len(item) for item in items]), len(items) // 32):
        inputs = encoder.collate(list(items[rows]))
        with torch.no_grad():
            encoder(inputs)
        for i, state in enumerate(seen.pop()):
            length = inputs["attention_mask"][i].sum() if raw.is_text(items) else len(state)
            states[rows[i]] = state[:length].numpy().copy()
    return [states[row] for row in range(len(items))]


class LastBlocks(nn.Module):
    """Maps a list of ``frozen_states`` to the encoder's features."""

    def __init__(self, items: np.ndarray) -> None:
        super().__init__()
        encoder = raw.encoder_for(items)
        self.blocks = encoder.model.encoder.layer[-BLOCKS:]
        self.image_norm = None if raw.is_text(items) else encoder.model.layernorm
        self.out_features = encoder.out_features

    def forward(self, states: list[np.ndarray]) -> Tensor:
        if self.image_norm is not None:
            return self.image_norm(self._run(torch.tensor(np.stack(states)), None)[:, 0])
        hidden, owner = packed(states)
        hidden = self._run(hidden, (owner[:, :, None] == owner[:, None, :])[:, None])
        membership = owner.flatten() == torch.arange(len(states))[:, None]
        return nn.functional.normalize(membership.float() @ hidden.flatten(0, 1))

    def _run(self, hidden: Tensor, mask: Tensor | None) -> Tensor:
        hidden = hidden.float()
        for block in self.blocks:
            hidden = block(hidden, mask)
        return hidden


def packed(states: list[np.ndarray]) -> tuple[Tensor, Tensor]:
    """Texts side by side in few sequences, to save padding; and each token's text, or -1."""
    length = max(map(len, states))
    hidden = np.zeros((len(states), length, states[0].shape[1]), states[0].dtype)
    owner = np.full(hidden.shape[:2], -1)
    used = np.zeros(len(states), int)
    for text in np.argsort([-len(state) for state in states]):
        sequence = np.argmax(used + len(states[text]) <= length)
        place = slice(used[sequence], used[sequence] + len(states[text]))
        hidden[sequence, place] = states[text]
        owner[sequence, place] = text
        used[sequence] = place.stop
    return torch.tensor(hidden[used > 0]), torch.tensor(owner[used > 0])
