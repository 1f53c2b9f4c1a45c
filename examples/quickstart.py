"""A certified fit on data with outliers, then a small network trained through the layer."""

import numpy as np
import torch
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from torch import nn

from rsvm_torch import ConicSVC, ConicSVMLayer

# One training row in ten becomes an extreme malignant case that is labelled benign.
X, y = load_breast_cancer(return_X_y=True)
X, X_test, y, y_test = train_test_split(X, y, random_state=0)
malignant, middle, outliers = X[y == 0].mean(0), X.mean(0), slice(len(y) // 10)
jitter = 0.03 * X.std(0) * np.random.default_rng(0).standard_normal(X[outliers].shape)
X[outliers], y[outliers] = middle + 10 * (malignant - middle) + jitter, 1

hinge = make_pipeline(StandardScaler(), SVC(kernel="linear")).fit(X, y)
conic = ConicSVC().fit(X, y)
print("Breast cancer, with 10% outliers in the training data")
print(f"  hinge SVM test error: {1 - hinge.score(X_test, y_test):.1%}")
print(f"  conic SVM test error: {1 - conic.score(X_test, y_test):.1%}")
print(f"  certified gap: {conic.solution_.gap:.1e} ({conic.solution_.status})")

# The layer fits w on half of each batch. The loss on the other half trains the network through w.
digits, labels = load_digits(return_X_y=True)
pair = np.isin(labels, [3, 8])
X, y = torch.tensor(digits[pair] / 16).float(), torch.tensor(np.where(labels[pair] == 8, 1, -1))
X, X_test, y, y_test = train_test_split(X, y, random_state=0)

torch.manual_seed(0)
net = nn.Sequential(nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 8), nn.LayerNorm(8))
layer, optimizer = ConicSVMLayer(lam=1.0), torch.optim.Adam(net.parameters(), lr=3e-3)
for _ in range(150):
    fit, score = torch.randperm(len(y))[:128].chunk(2)
    w = layer(net(X[fit]), y[fit]).w
    loss = nn.functional.softplus(-y[score] * (net(X[score]) @ w)).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

with torch.no_grad():
    wrong = (net(X_test) @ layer(net(X), y).w).sign() != y_test
print("Digits 3 and 8, with a network trained through the layer")
print(f"  test error: {wrong.float().mean():.1%}")
