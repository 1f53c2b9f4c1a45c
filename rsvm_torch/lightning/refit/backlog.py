"""The latest batches, which collect on their device until the sample takes them all at once.

The sample chooses its rows by their targets, and reading those waits for the device. So a step only
makes copies there. The CPU has nothing to wait for, and hands over each batch as it comes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from rsvm_torch.lightning.refit.replay import fingerprint
from rsvm_torch.lightning.refit.sample import Offer, Sample
from rsvm_torch.lightning.refit.stored import StoredInputs
from rsvm_torch.nn.targets import likeliest

MOST_BYTES = 2**28  # of a device's memory, whatever room the sample has on the host
MOST_BATCHES = 256  # a tiny tensor takes more memory than its bytes say


@dataclass
class Step:
    """Copies of a batch, or of a part of the batch with this ``number``."""

    number: int
    inputs: StoredInputs | None
    features: Tensor
    target: Tensor

    @property
    def nbytes(self) -> int:
        inputs = self.inputs.nbytes if self.inputs else 0
        return inputs + self.features.nbytes + self.target.nbytes


class Backlog:
    """Between steps it holds no more than one epoch's share of the sample, or ``MOST_BYTES``."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._steps: list[Step] = []
        self._nbytes = 0
        self._dropped_inputs = False
        self._offered: set[tuple[int, int]] = set()  # the last batch's number, and its checksums

    def add(
        self, number: int, inputs: StoredInputs | None, features: Tensor, target: Tensor
    ) -> None:
        precision = torch.promote_types(features.dtype, torch.float32)
        features = features.detach().to(precision, copy=True)
        target = target.detach()
        target = target.to(features, copy=True) if target.ndim == 2 else target.clone()
        self._steps.append(Step(number, inputs, features, target))
        self._nbytes += self._steps[-1].nbytes

        reservoir = self._sample.current
        room = min(reservoir.most_bytes, MOST_BYTES)
        if reservoir.recent and reservoir.most_bytes <= room:
            self._drop_older_inputs(room)
        if features.is_cpu or self._nbytes > room or len(self._steps) >= MOST_BATCHES:
            self.hand_over()

    def hand_over(self) -> None:
        """Offer everything to the sample. This waits for the device."""
        steps = self._steps
        self._steps = []
        if self._dropped_inputs:  # the sample's are older still, and would crowd out the latest
            self._sample.current.forget_inputs()
        self._nbytes = 0
        self._dropped_inputs = False
        self._sample.add(list(self._offers(steps)))

    def _drop_older_inputs(self, room: int) -> None:
        """The sample keeps only the latest inputs, and has room for no more than are here."""
        for step in self._steps:
            if self._nbytes <= room or step.number == self._steps[-1].number:
                return
            if step.inputs:
                self._nbytes -= step.inputs.nbytes
                step.inputs = None
                self._dropped_inputs = True

    def _offers(self, steps: list[Step]) -> Iterator[Offer]:
        """Each part of a batch once. Optimisers such as L-BFGS evaluate it often."""
        for step in steps:
            target = step.target.cpu()
            key = step.number, fingerprint({"target": target})
            if key in self._offered:
                continue
            self._offered = {own for own in self._offered if own[0] == step.number} | {key}
            soft_targets = step.target if target.ndim == 2 else None
            yield Offer(step.inputs, step.features, likeliest(target).numpy(), soft_targets)
