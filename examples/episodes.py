"""Few-shot learning: fit the layer on support sets, score query sets, and train through ``w``.

A task is to tell four digits apart from five images of each, one of which has the wrong label.
"""

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

WAYS, SHOTS, QUERIES = 4, 5, 10
images, digits = (torch.tensor(part) for part in load_digits(return_X_y=True))
by_class = torch.stack([images[digits == digit][:170] for digit in range(10)]).float() / 16
training, held_out = by_class.split([120, 50], dim=1)


def episodes(pool: Tensor, n_tasks: int) -> tuple[Tensor, Tensor]:
    """Support and query images for each task, class by class."""
    classes = torch.rand(n_tasks, 10).argsort()[:, :WAYS]
    rows = torch.rand(n_tasks, WAYS, pool.shape[1]).argsort()[..., : SHOTS + QUERIES]
    drawn = pool[classes[..., None], rows]
    return drawn[:, :, :SHOTS].flatten(1, 2), drawn[:, :, SHOTS:].flatten(1, 2)


torch.manual_seed(0)
net = nn.Sequential(nn.Linear(64, 128), nn.ReLU(), nn.Linear(128, 16))
layer = ConicSVMLayer(lam=3.0, n_classes=WAYS)
optimizer = torch.optim.Adam(net.parameters(), 3e-3)
support_labels = torch.arange(WAYS).repeat_interleave(SHOTS).roll(1)  # one of each class is wrong
query_labels = torch.arange(WAYS).repeat_interleave(QUERIES)


def query_logits(support: Tensor, query: Tensor) -> Tensor:
    """``(tasks, WAYS, queries)``."""
    support, query = net(support), net(query)
    center = support.mean(1, keepdim=True)
    w = layer(nn.functional.normalize(support - center, dim=-1), support_labels).w
    return w @ nn.functional.normalize(query - center, dim=-1).mT


test_tasks = episodes(held_out, 50)
for step in range(31):
    if step % 15 == 0:
        with torch.no_grad():
            accuracy = (query_logits(*test_tasks).argmax(1) == query_labels).float().mean()
        print(f"step {step}: query accuracy {accuracy:.1%} on held-out images")
    logits = 8 * query_logits(*episodes(training, 8))
    optimizer.zero_grad()
    nn.functional.cross_entropy(logits, query_labels.expand(8, -1)).backward()
    optimizer.step()
