"""``X`` as an operator. No other code knows whether it is dense, sparse or sharded."""

from rsvm_torch.solver.rows.base import Rows
from rsvm_torch.solver.rows.dense import DenseRows
from rsvm_torch.solver.rows.sharded import ShardedRows
from rsvm_torch.solver.rows.sparse import SparseRows

__all__ = ["DenseRows", "Rows", "ShardedRows", "SparseRows"]
