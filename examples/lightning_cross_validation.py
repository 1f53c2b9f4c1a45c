"""Choose ``kappa`` by cross-validation. A second run skips the folds that are finished."""

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn
from torch.utils.data import TensorDataset

from rsvm_torch.datasets import flip_labels
from rsvm_torch.lightning import ConicSVMModule, cross_validate


def make_module(kappa: float) -> ConicSVMModule:
    backbone = nn.Sequential(nn.Linear(64, 128), nn.ReLU(), nn.Linear(128, 16))
    return ConicSVMModule(backbone, in_features=16, n_classes=10, kappa=kappa, lr=3e-3)


X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(torch.tensor(X / 16).float(), y, random_state=0)
noisy = TensorDataset(X, torch.tensor(flip_labels(y, 0.2, random_state=0)))

search = cross_validate(
    make_module,
    noisy,
    {"kappa": [0.05, 0.3]},
    cv=2,
    directory="results/digits",
    max_epochs=5,
    enable_progress_bar=False,
)
print(f"Accuracy on held-out noisy labels:\n{search}")
accuracy = (search.best_module(X_test).argmax(1).numpy() == y_test).mean()
print(f"{search.best_params}: {accuracy:.1%} on clean test labels")
