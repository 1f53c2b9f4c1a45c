"""Few-shot learning: fit the layer on support sets, score query sets, and train through ``w``.

A task is to tell two digits apart from five images of each, one of which has the wrong label.
"""

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

SHOTS, QUERIES = 5, 10
images, digits = (torch.tensor(part) for part in load_digits(return_X_y=True))
by_class = torch.stack([images[digits == digit][:170] for digit in range(10)]).float() / 16
training, held_out = by_class.split([120, 50], dim=1)


def episodes(pool: Tensor, n_tasks: int) -> tuple[Tensor, Tensor]:
    """Support and query images of two classes for each task, the first class's first."""
    pairs = torch.rand(n_tasks, 10).argsort()[:, :2]
    rows = torch.rand(n_tasks, 2, pool.shape[1]).argsort()[..., : SHOTS + QUERIES]
    drawn = pool[pairs[..., None], rows]
    return drawn[:, :, :SHOTS].flatten(1, 2), drawn[:, :, SHOTS:].flatten(1, 2)


torch.manual_seed(0)
net = nn.Sequential(nn.Linear(64, 128), nn.ReLU(), nn.Linear(128, 32))
layer, optimizer = ConicSVMLayer(lam=1.0), torch.optim.Adam(net.parameters())
support_labels = torch.tensor([-1] + [1] * (SHOTS - 1) + [-1] * SHOTS)
query_labels = torch.tensor([1] * QUERIES + [-1] * QUERIES)


def query_margins(support: Tensor, query: Tensor) -> Tensor:
    support, query = net(support), net(query)
    center = support.mean(1, keepdim=True)
    w = layer(nn.functional.normalize(support - center, dim=-1), support_labels).w  # (tasks, 32)
    scores = nn.functional.normalize(query - center, dim=-1) @ w[..., None]
    return query_labels * scores[..., 0]


test_tasks = episodes(held_out, 200)
for step in range(61):
    if step % 20 == 0:
        with torch.no_grad():
            accuracy = (query_margins(*test_tasks) > 0).float().mean()
        print(f"step {step}: query accuracy {accuracy:.1%} on held-out images")
    loss = nn.functional.softplus(-4 * query_margins(*episodes(training, 16))).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
