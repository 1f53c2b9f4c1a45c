"""Other differentiable SVM layers. Each runs on the device of its rows."""

import functools

import torch
from cvxpylayers.torch import CvxpyLayer
from qpth.qp import QPFunction
from torch import Tensor, nn

from rsvm_torch.solver.conic.cvxpylayer import parametric_sdp
from rsvm_torch.solver.margins import ManyClasses


def qpth_hinge(X: Tensor, y: Tensor) -> Tensor:
    """The hinge SVM's primal in ``(w, ξ)``; qpth needs a little curvature in ``ξ``."""
    batch, n, p = X.shape
    slack = -torch.eye(n, dtype=X.dtype, device=X.device).expand(batch, n, n)
    G = torch.cat([torch.cat([-y[..., None] * X, slack], 2), torch.cat([0 * X, slack], 2)], 1)
    Q, cost = X.new_tensor([2.0] * p + [1e-4] * n).diag(), X.new_tensor([0.0] * p + [1.0] * n)
    h, none = X.new_tensor([-1.0] * n + [0.0] * n), X.new_empty(0)
    return QPFunction(verbose=-1)(Q, cost, G, h, none, none)[:, :p]


def hinge_weights(X: Tensor, labels: Tensor, C: Tensor, n_classes: int) -> Tensor:
    """Crammer and Singer's SVM with a ``C`` for each row, by its dual, as in MetaOptNet."""
    X = X.double()
    own = nn.functional.one_hot(labels, n_classes).flatten().double()
    unit = torch.eye(len(own), dtype=X.dtype, device=X.device)
    Q = torch.kron(X @ X.mT, unit[None, :n_classes, :n_classes].contiguous()) + 1e-6 * unit
    sums = unit[: len(labels), : len(labels)].repeat_interleave(n_classes, 1)
    bounds = C.double().repeat_interleave(n_classes, 1) * own
    alpha = QPFunction(verbose=-1, eps=1e-6)(Q, -own, unit, bounds, sums, 0 * sums[:, 0])
    return (alpha.view(len(X), -1, n_classes).mT @ X).float()


def moreau_conic(X: Tensor, y: Tensor, lam: float, n_classes: int | None) -> Tensor:
    """Our own problem in stock cvxpylayers, with its default solver, in the span of the rows."""
    (count, n, p), K = X.shape, n_classes or 1
    rows, basis = X, None
    if p > n:
        root = torch.linalg.cholesky(X @ X.mT)
        rows, basis = root, torch.linalg.solve_triangular(root, X, upper=False)
    outer = (rows[..., None] * rows[..., None, :]).flatten(2)
    if n_classes is None:
        data = [y[..., None] * rows, outer]
    else:
        normals = ManyClasses(y[None], K).normals().expand(count, -1, -1, -1)
        data = [rows, outer, *normals.unbind(2)]
    order = K + rows.shape[2]
    tilt, weight = X.new_zeros(count, order, order), X.new_full((count, n), lam)
    (M,) = _stock_layer(n, rows.shape[2], K)(*data, tilt, weight)
    w = M[:, :K, K:] if basis is None else M[:, :K, K:] @ basis
    return w if n_classes else w[:, 0]


@functools.cache
def _stock_layer(n: int, p: int, K: int) -> CvxpyLayer:
    problem, parameters, results = parametric_sdp(n, p, K, budgeted=False)
    return CvxpyLayer(problem, parameters, results[:1], solver="MOREAU", canon_backend="COO")
