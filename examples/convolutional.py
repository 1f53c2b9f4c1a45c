"""Train a convolutional network through the layer, on a GPU if there is one.

A fifth of the training labels are wrong. In each step the layer fits eight classifiers, each to 40
handwritten digits, and their loss on other digits trains the network through those fits.
"""

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.datasets import flip_labels

FEATURES, CLASSES, LAM = 64, 10, 10.0
STEPS, TASKS, ROWS = 60, 8, 40

device = "cuda" if torch.cuda.is_available() else "cpu"
digits = load_digits()
images = digits.images[:, None].astype("float32") / 16
X, X_test, y, y_test = train_test_split(images, digits.target, random_state=0)
y = flip_labels(y, 0.2, random_state=0)
X, X_test, y, y_test = (torch.tensor(part, device=device) for part in (X, X_test, y, y_test))

torch.manual_seed(0)
net = nn.Sequential(
    nn.Conv2d(1, 16, 3),
    nn.ReLU(),
    nn.Conv2d(16, 32, 3),
    nn.ReLU(),
    nn.AdaptiveMaxPool2d(1),
    nn.Flatten(),
    nn.Linear(32, FEATURES),
    nn.BatchNorm1d(FEATURES, affine=False, track_running_stats=False),
).to(device)
layer = ConicSVMLayer(lam=LAM, n_classes=CLASSES)
optimizer = torch.optim.Adam(net.parameters(), lr=0.01)


def features(batch: Tensor) -> Tensor:
    return nn.functional.normalize(net(batch))


@torch.no_grad()
def error() -> float:
    """On the test images, of a classifier that is fitted to all the training images."""
    w = solve(features(X), y, lam=LAM, n_classes=CLASSES).w.float()
    return ((features(X_test) @ w.T).argmax(1) != y_test).float().mean().item()


print(f"Ten digits with wrong labels, and a network trained through the layer on {device}")
print(f"  test error before training: {error():.1%}")
for _ in range(STEPS):
    rows = torch.randperm(len(y), device=device)[: 2 * TASKS * ROWS]
    fit_features, score_features = features(X[rows]).view(2, TASKS, ROWS, FEATURES)
    fit_labels, score_labels = y[rows].view(2, TASKS, ROWS)
    w = layer(fit_features, fit_labels).w  # (TASKS, CLASSES, FEATURES)
    loss = nn.functional.cross_entropy(4 * w @ score_features.mT, score_labels)
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
print(f"  test error after {STEPS} steps: {error():.1%}")
