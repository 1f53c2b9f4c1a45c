"""An encoder of a fixed list of items, which is quick to train on them again and again."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from rsvm_torch.pretrained.encoder import Encoder
from rsvm_torch.pretrained.frozen_blocks import skippable_blocks
from rsvm_torch.pretrained.lengths import MASK, without_padding
from rsvm_torch.support.devices import device_of, sent


class RowEncoder(nn.Module):
    """Maps ``(n,)`` indices into ``items`` to their features.

    An item goes through the frozen blocks once, as long as their states fit in ``most_bytes``.
    Texts run in groups of similar length. Only the layers that train have dropout, since a
    recorded state would keep its one draw for ever.
    """

    def __init__(self, encoder: Encoder, items: Sequence[object], most_bytes: int) -> None:
        super().__init__()
        self.encoder = encoder.eval()
        self._items = items
        self._frozen = skippable_blocks(encoder)
        self._states: dict[int, Tensor] = {}
        # Thousands of small tensors among the activations would fragment the heap. The system
        # commits only the pages of this one that are written.
        self._room = torch.empty(most_bytes // torch.float16.itemsize, dtype=torch.float16)

    def forward(self, rows: Tensor) -> Tensor:
        wanted = rows.cpu().numpy()
        is_recorded = np.array([row in self._states for row in wanted])
        places = []
        parts = []
        for recorded in np.unique(is_recorded):
            own = np.flatnonzero(is_recorded == recorded)
            run = self._replayed if recorded else self._encoded
            for group, inputs in self._inputs(wanted[own], recorded):
                places.append(own[group])
                parts.append(run(wanted[own[group]], inputs))
        order = torch.from_numpy(np.argsort(np.concatenate(places)))
        return torch.cat(parts)[sent(order, parts[0].device)]

    def train(self, mode: bool = True) -> Self:
        self.training = mode
        self.encoder.train(mode)
        for module in self.encoder.modules():
            weights = list(module.parameters())
            if weights and not any(weight.requires_grad for weight in weights):
                module.eval()
        return self

    def release(self) -> None:
        """Free the recorded states, and record no more."""
        self._states = {}
        self._room = self._room.new_empty(0)

    def _inputs(self, rows: np.ndarray, recorded: bool) -> Iterator[tuple[np.ndarray, Any]]:
        preprocessor: Any = self.encoder.network.preprocessor
        items = [self._items[row] for row in rows]
        if self.encoder.modality == "text":
            yield from without_padding(preprocessor(items), len(rows), device_of(self))
        elif recorded:  # then no picture is read
            yield np.arange(len(rows)), preprocessor.example().expand(len(rows), -1, -1, -1)
        else:
            yield np.arange(len(rows)), preprocessor(items)

    def _replayed(self, rows: np.ndarray, inputs: Any) -> Tensor:
        assert self._frozen is not None
        states = pad_sequence([self._states[row] for row in rows], batch_first=True)
        return self._frozen.replay(inputs, states)

    def _encoded(self, rows: np.ndarray, inputs: Any) -> Tensor:
        if self._frozen is None:
            return self.encoder(inputs)
        features, states = self._frozen.record(inputs)
        states = states.to("cpu", torch.float16)
        for k, (row, state) in enumerate(zip(rows, states, strict=True)):
            length = int(inputs[MASK][k].sum()) if self.encoder.modality == "text" else len(state)
            self._keep(row, state[:length])
        return features

    def _keep(self, row: int, state: Tensor) -> None:
        if state.numel() <= len(self._room) and state.isfinite().all():  # float16 may overflow
            place = self._room[: state.numel()]
            self._room = self._room[state.numel() :]
            self._states[row] = place.view_as(state).copy_(state)
