"""Learn which training rows to trust from a few checked ones, by the gradient in ``sample_weight``.

The SVM is solved on the doubtful rows, and scored on the checked ones. The gradient of that score
passes through the solve, and lowers the weight of each row that makes it worse.
"""

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

STEPS, RATE, MOST_WEIGHT = 20, 0.3, 2.0


def prepared(X: Tensor, like: Tensor) -> Tensor:
    """Standardised rows of unit length, with a constant column for the intercept."""
    standardised = (X - like.mean(0)) / (like.std(0) + 1e-9)
    return nn.functional.pad(nn.functional.normalize(standardised), (0, 1), value=0.5)


def learned_weights(layer: ConicSVMLayer, X: Tensor, y: Tensor, is_checked: Tensor) -> Tensor:
    """A weight for each row. The checked rows, whose ``y`` is right, get the most."""
    X_doubtful, y_doubtful = X[~is_checked], y[~is_checked]
    trust = nn.Parameter(X.new_zeros(len(y_doubtful)))
    log_scale = nn.Parameter(X.new_ones(()))
    optimizer = torch.optim.Adam([{"params": [trust]}, {"params": [log_scale], "lr": 0.1}], RATE)
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, STEPS)
    solution = None
    for _ in range(STEPS):
        solution = layer(X_doubtful, y_doubtful, MOST_WEIGHT * trust.sigmoid(), start=solution)
        logits = log_scale.exp() * X[is_checked] @ solution.w.T
        optimizer.zero_grad()
        nn.functional.cross_entropy(logits, y[is_checked]).backward()
        optimizer.step()
        scheduler.step()
    weight = X.new_full((len(y),), MOST_WEIGHT)
    weight[~is_checked] = MOST_WEIGHT * trust.detach().sigmoid()
    return weight


if __name__ == "__main__":
    torch.manual_seed(0)
    images, digits = (torch.tensor(part) for part in load_digits(return_X_y=True))
    order = torch.randperm(len(digits))
    X, X_test = prepared(images[order], like=images[order[:800]]).tensor_split([800])
    truth, y_test = digits[order].tensor_split([800])

    # A labeller takes most of the even digits for the next one. A hundred rows are then checked.
    is_checked = torch.arange(len(truth)) < 100
    is_wrong = (truth % 2 == 0) & (torch.rand(len(truth)) < 0.6) & ~is_checked
    y = truth + is_wrong

    layer = ConicSVMLayer(lam=3.0, n_classes=10)
    weight = learned_weights(layer, X, y, is_checked)
    for name, row_weight in (("equal", None), ("learned", weight)):
        predicted = (X_test @ layer(X, y, row_weight).w.T).argmax(1)
        print(f"Test error with {name} weights: {(predicted != y_test).double().mean():.1%}")
    of_wrong, of_right = weight[is_wrong].mean(), weight[~is_wrong & ~is_checked].mean()
    print(f"Mean weight of a wrong label: {of_wrong:.2f}; of a right one: {of_right:.2f}")
