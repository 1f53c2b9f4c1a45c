"""A batch of few-shot episodes whose ways and shots may differ, and the SVM of each."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from rsvm_torch.nn.differentiable import differentiable_solve
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.checks import require_count
from rsvm_torch.support.devices import sent

PADDING = -100
SETTINGS = Settings(tol=1e-6, max_iter=1000, polish=True)  # those of the layer
HOW_TO_PAD = "Stack the episodes, and pad the shorter ones with rows whose label is -100."


class Episodes(NamedTuple):
    """With one batch axis, in at least float32.

    Attributes:
        support: ``(B, n, p)``, with zeros for padding.
        given: ``(B, n, K)`` each label as one-hot, with zeros for padding.
        query: ``(B, m, p)``.
        ways: ``(B,)`` on the host, the number of classes that each episode has.
        shape: the batch axes as they came.
    """

    support: Tensor
    given: Tensor
    query: Tensor
    ways: np.ndarray
    shape: torch.Size

    def unflattened(self, values: Tensor) -> Tensor:
        return values.reshape(self.shape + values.shape[1:])


def checked_episodes(
    support: Tensor, labels: Tensor, query: Tensor, n_classes: int | None
) -> Episodes:
    shape = _batch_shape(support, labels, query)
    if n_classes is None:
        n_classes = max(int(labels.max()) + 1, 2)
    require_count("n_classes", n_classes, least=2)

    def flat(tensor: Tensor, n_axes: int) -> Tensor:
        own = tensor.shape[-n_axes:]
        return tensor.expand(shape + own).reshape(math.prod(shape), *own)

    labels = flat(labels, 1)
    given = labels[..., None] == torch.arange(n_classes, device=labels.device)
    counts = [given.any(1).sum(1), given.sum((1, 2)), (labels == PADDING).sum(1)]
    ways, n_labelled, n_padded = torch.stack(counts).cpu().numpy()  # in one wait
    if (n_labelled + n_padded < labels.shape[1]).any():
        bad = labels[~given.any(2) & (labels != PADDING)][0]
        raise ValueError(f"labels must be from 0 to {n_classes - 1}, or -100 to pad; got {bad}.")
    if not ways.all():
        raise ValueError(f"Episode {ways.argmin()} has no support row: all its labels are -100.")

    dtype = torch.promote_types(torch.result_type(support, query), torch.float32)
    given = sent(given, support.device)
    support = flat(support, 2).to(dtype)
    if n_padded.any():
        support = support.where(given.any(2, keepdim=True), 0.0)
    return Episodes(support, given.to(dtype), flat(query, 2).to(dtype), ways, shape)


def require_finite_support(episodes: Episodes) -> None:
    if len(bad := (~episodes.unflattened(episodes.support).isfinite()).nonzero()):
        raise ValueError(f"support must be finite, but support{bad[0].tolist()} is not.") from None


def solve_by_ways(
    episodes: Episodes, rows: Tensor, classes: Tensor, weight: Tensor, lam: Tensor
) -> tuple[Tensor, Solution]:
    """``(B, K, p)`` classifiers with gradients, and their solution in the episodes' own shape.

    A class without rows would still be every row's rival. So each episode is solved for its own
    classes, together with the others that have as many.
    """
    has_class = episodes.given.sum(1) > 0
    places = (has_class.cumsum(1) - 1).clamp(min=0)  # of each class, among those of its episode
    targets = places.gather(1, classes)
    parts = []
    groups = [np.flatnonzero(episodes.ways == ways) for ways in np.unique(episodes.ways)]
    for group in groups:
        own = sent(torch.from_numpy(group), rows.device) if len(groups) > 1 else slice(None)
        ways = max(int(episodes.ways[group[0]]), 2)
        part = differentiable_solve(
            rows[own], targets[own], weight[own], lam, None, "auto", SETTINGS, "raise", ways
        )
        w = part.w.take_along_dim(places[own, :, None], 1) * has_class[own, :, None]
        parts.append(replace(part, w=w))
    solution = _joined(parts, np.concatenate(groups).argsort()) if len(parts) > 1 else parts[0]
    return solution.w, _detached(solution, episodes)


def _batch_shape(support: Tensor, labels: Tensor, query: Tensor) -> torch.Size:
    for name, value in (("support", support), ("labels", labels), ("query", query)):
        if not isinstance(value, Tensor) or value.is_nested:
            raise TypeError(
                f"{name} must be one tensor; got a {type(value).__name__}. {HOW_TO_PAD}"
            )
    if labels.is_floating_point() or labels.dtype == torch.bool:
        raise TypeError(f"labels must be class indices; got the dtype {labels.dtype}.")
    problem = ValueError(
        "support, labels and query must be (..., n, p), (..., n) and (..., m, p), with at least "
        f"one support row; got {tuple(support.shape)}, {tuple(labels.shape)} and "
        f"{tuple(query.shape)}."
    )
    if min(support.ndim, query.ndim) < 2 or not (labels.ndim and support.numel()):
        raise problem
    if support.shape[-2:] != (labels.shape[-1], query.shape[-1]):
        raise problem
    try:
        return torch.broadcast_shapes(support.shape[:-2], labels.shape[:-1], query.shape[:-2])
    except RuntimeError:
        raise problem from None


def _joined(parts: list[Solution], order: np.ndarray) -> Solution:
    rank = max(own.factor.shape[-1] for own in parts)
    parts = [
        replace(own, factor=nn.functional.pad(own.factor, (0, rank - own.factor.shape[-1])))
        for own in parts
    ]
    fields = {}
    for name in vars(parts[0]).keys() - {"status"}:
        values = torch.cat([getattr(own, name) for own in parts])
        fields[name] = values[sent(torch.from_numpy(order), values.device)]
    return Solution(**fields, status=np.concatenate([own.status for own in parts])[order])


def _detached(solution: Solution, episodes: Episodes) -> Solution:
    tensors = {name: own for name, own in vars(solution).items() if name != "status"}
    fields = {name: episodes.unflattened(own.detach()) for name, own in tensors.items()}
    status = np.reshape(solution.status, episodes.shape)
    return Solution(**fields, status=status if episodes.shape else status.item())
