"""Train a convolutional network on ten digits, with every gradient passing through cvxpylayers.

The layer fits a classifier to half of each batch, and the loss on the other half trains the network
through that fit. The default solver gives the same gradients in far less time.
"""

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer, solve

FEATURES, CLASSES, LAM, STEPS = 8, 10, 3.0, 20

digits = load_digits()
images = torch.tensor(digits.images / 16).float()[:, None]
X, X_test, y, y_test = train_test_split(images, torch.tensor(digits.target), random_state=0)

torch.manual_seed(0)
net = nn.Sequential(
    nn.Conv2d(1, 8, 3),
    nn.ReLU(),
    nn.Flatten(),
    nn.Linear(8 * 6 * 6, FEATURES),
    nn.BatchNorm1d(FEATURES, affine=False, track_running_stats=False),
)
layer = ConicSVMLayer(lam=LAM, n_classes=CLASSES, solver="cvxpylayers")
optimizer = torch.optim.Adam(net.parameters(), lr=0.01)


def features(batch: Tensor) -> Tensor:
    return nn.functional.normalize(net(batch))


@torch.no_grad()
def error() -> float:
    """On the test images, of a classifier that is fitted to all the training images."""
    w = solve(features(X), y, lam=LAM, n_classes=CLASSES).w.float()
    return ((features(X_test) @ w.T).argmax(1) != y_test).float().mean().item()


print("Ten digits, with a network trained through cvxpylayers")
print(f"  test error before training: {error():.1%}")
for _ in range(STEPS):
    rows = torch.randperm(len(y))[:128]
    fit_features, score_features = features(X[rows]).chunk(2)
    fit_labels, score_labels = y[rows].chunk(2)
    w = layer(fit_features, fit_labels).w
    loss = nn.functional.cross_entropy(4 * score_features @ w.T, score_labels)
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
print(f"  test error after {STEPS} steps: {error():.1%}")
