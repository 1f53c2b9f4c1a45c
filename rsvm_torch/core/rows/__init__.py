"""``X`` as an operator. No other code knows whether it is dense, sparse or sharded."""

from rsvm_torch.core.rows.base import Rows
from rsvm_torch.core.rows.dense import DenseRows
from rsvm_torch.core.rows.sharded import ShardedRows
from rsvm_torch.core.rows.sparse import SparseRows

__all__ = ["DenseRows", "Rows", "ShardedRows", "SparseRows"]
