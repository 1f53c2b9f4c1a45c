"""Few-shot learning: fit the layer on support sets, score query sets, and train through ``w``.

The network trains on digits 0 to 5 and is tested on 6 to 9. Each support set has a wrong label.
"""

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

SHOTS, QUERIES = 5, 10
images, digits = (torch.tensor(part) for part in load_digits(return_X_y=True))
by_class = torch.stack([images[digits == digit][:170] for digit in range(10)]).float() / 16


def episodes(classes: Tensor, n_tasks: int) -> tuple[Tensor, Tensor]:
    """Support and query images of two classes for each task, the first class's first."""
    pairs = classes[torch.rand(n_tasks, len(classes)).argsort()[:, :2]]
    rows = torch.rand(n_tasks, 2, 170).argsort()[..., : SHOTS + QUERIES]
    drawn = by_class[pairs[..., None], rows]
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


seen, unseen = episodes(torch.arange(6), 200), episodes(torch.arange(6, 10), 200)
for step in range(61):
    if step % 20 == 0:
        with torch.no_grad():
            old, new = ((query_margins(*tasks) > 0).float().mean() for tasks in (seen, unseen))
        print(f"step {step}: accuracy {old:.1%} on the training digits, {new:.1%} on unseen ones")
    loss = nn.functional.softplus(-4 * query_margins(*episodes(torch.arange(6), 16))).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
