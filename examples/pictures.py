"""Draw the pictures of the README and the docs, into the folder given as the argument."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from sklearn.svm import SVC

from rsvm_torch import ConicSVCCV
from rsvm_torch.datasets import make_gaussians
from rsvm_torch.plots import plot_boundary, plot_losses, plot_validation_curve

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
X, y = make_gaussians(300, sigma=0.25, outliers="clustered", bayes=[0, 1, 0.3], random_state=0)
X[X[:, 0] < -3] += [0, 2.5]  # off the axis, they turn the hinge's boundary instead of erasing it
conic = ConicSVCCV().fit(X, y)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
plot_boundary(SVC(kernel="linear").fit(X, y), X, y, ax=axes[0]).set_title("hinge SVM")
plot_boundary(conic, X, y, ax=axes[1]).set_title("conic SVM")
for ax in axes:
    ax.annotate("10% of the rows", X[X[:, 0].argmin()], (10, -14), textcoords="offset points")
figure.savefig(folder / "boundaries.png", dpi=90)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot_losses(ax=axes[0])
plot_validation_curve(conic, ax=axes[1])
figure.savefig(folder / "loss_and_path.png", dpi=90)
