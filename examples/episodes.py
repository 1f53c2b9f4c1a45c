"""Few-shot learning with wrong support labels: learn row weights and ``lam`` through the solve.

A task is to tell five digits apart from five images of each, of which up to two are mislabelled.
The tasks of training show the digits 0 to 4, and those of testing 5 to 9.
"""

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

WAYS, SHOTS, QUERIES = 5, 5, 10
LABELS = torch.arange(WAYS).repeat_interleave(SHOTS)
QUERY_LABELS = torch.arange(WAYS).repeat_interleave(QUERIES)


class Weighting(nn.Module):
    """From the cosines between support rows, a weight for each and a factor on the penalty."""

    def __init__(self) -> None:
        super().__init__()
        self.net = nn.Sequential(nn.Linear(4, 32), nn.ReLU(), nn.Linear(32, 2))

    def forward(self, support: Tensor) -> tuple[Tensor, Tensor]:
        cosines = (support @ support.mT) * (1 - torch.eye(len(LABELS)))
        to_classes = cosines.unflatten(2, (WAYS, SHOTS)).mean(3)
        is_own = nn.functional.one_hot(LABELS).bool()
        own = to_classes[:, is_own]
        rival = to_classes.masked_fill(is_own, -1).amax(2)
        of_class = own.unflatten(1, (WAYS, SHOTS)).mean(2)[:, LABELS]
        of_task = own.mean(1, keepdim=True).expand_as(own)
        score, log_factor = self.net(10 * torch.stack([own, rival, of_class, of_task], 2)).unbind(2)
        weight = SHOTS * score.unflatten(1, (WAYS, SHOTS)).softmax(2).flatten(1)
        return weight, log_factor.mean(1).tanh().exp()


def episodes(pool: Tensor, n_wrong: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """Support and query rows of unit length, from a ``(classes, rows, p)`` pool.

    In each class of a task, ``n_wrong`` rows come from the other classes: from random ones, or if
    the task has ``pairs`` from the next.
    """
    task = torch.arange(len(n_wrong))[:, None, None]
    shift = torch.randint(1, WAYS, (len(task), WAYS, SHOTS)).where(~pairs[task], 1)
    source = (LABELS.view(WAYS, SHOTS) + shift * (torch.arange(SHOTS) < n_wrong[task])) % WAYS
    source = torch.cat([source.flatten(1), QUERY_LABELS.expand(len(task), -1)], 1)
    classes = torch.rand(len(task), len(pool)).argsort().gather(1, source)
    rows = pool[classes, torch.rand(len(task), pool.shape[1]).argsort()[:, : source.shape[1]]]
    rows = nn.functional.normalize(rows - rows[:, : len(LABELS)].mean(1, keepdim=True), dim=2)
    return rows[:, : len(LABELS)], rows[:, len(LABELS) :]


def mixed_episodes(pool: Tensor, n_tasks: int) -> tuple[Tensor, Tensor]:
    """Clean tasks are among them, or the weights would learn to doubt right labels too."""
    return episodes(pool, torch.randint(3, (n_tasks,)), torch.rand(n_tasks) < 0.5)


if __name__ == "__main__":
    torch.manual_seed(0)
    images, digits = (torch.tensor(part) for part in load_digits(return_X_y=True))
    by_class = torch.stack([images[digits == k][:170] for k in range(10)])
    training, held_out = by_class.float().chunk(2)
    weighting = Weighting()
    layer = ConicSVMLayer(lam=3.0, n_classes=WAYS)
    optimizer = torch.optim.Adam(weighting.parameters(), 0.02)

    def query_logits(support: Tensor, query: Tensor) -> Tensor:
        weight, factor = weighting(support)
        return layer(support, LABELS, weight, lam=3.0 * factor).w @ query.mT

    for _ in range(60):
        logits = 8 * query_logits(*mixed_episodes(training, 8))
        optimizer.zero_grad()
        nn.functional.cross_entropy(logits, QUERY_LABELS.expand(8, -1)).backward()
        optimizer.step()

    support, query = episodes(held_out, torch.full((100,), 2), torch.rand(100) < 0.5)
    plain = layer(support, LABELS).w @ query.mT
    for name, logits in (("equal", plain), ("learned", query_logits(support, query))):
        error = (logits.argmax(1) != QUERY_LABELS).float().mean()
        print(f"Test error with 40% wrong labels and {name} weights: {error:.1%}")
