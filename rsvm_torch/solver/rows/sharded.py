"""Rows that are spread over the ranks of a process group."""

import copy

import torch
import torch.distributed as dist

from rsvm_torch.solver.rows.base import Rows
from rsvm_torch.support.arrays import Array, as_tensor, from_tensor, zeros


class ShardedRows(Rows):
    """This rank's ``local`` rows. Sizes and costs are those of all ranks, so that they agree."""

    whole = False

    def __init__(self, local: Rows, group: dist.ProcessGroup, like: Array) -> None:
        """``like`` is a float64 array on the device of the rows."""
        self.local = local
        self.group = group
        self.p = local.p
        facts = zeros(like, 5)
        base = local.product_cost(0)
        slope = local.product_cost(1) - local.product_cost(0)
        for i, fact in enumerate((local.n, local.most_order, local.gram_cost, base, slope)):
            facts[i] = fact
        n, orders, self.gram_cost, self._base, self._slope = self.total(facts).tolist()
        self.n = int(n)
        self.most_order = int(orders) // dist.get_world_size(group)

    def __getitem__(self, which: Array) -> "ShardedRows":
        some = copy.copy(self)
        some.local = self.local[which]
        return some

    def scores(self, U: Array) -> Array:
        return self.local.scores(U)

    def combine(self, M: Array) -> Array:
        return self.total(self.local.combine(M))

    def gram(self, weight: Array) -> Array:
        return self.total(self.local.gram(weight))

    def gram_diagonal(self, weight: Array) -> Array:
        return self.total(self.local.gram_diagonal(weight))

    def gather(self, index: Array) -> Array:
        return self.local.gather(index)

    def product_cost(self, m: int) -> float:
        return self._base + self._slope * m

    def total(self, partial: Array) -> Array:
        buffer = _buffer(partial)
        dist.all_reduce(buffer, group=self.group)
        return from_tensor(buffer)

    def agree(self, value: Array) -> Array:
        buffer = _buffer(value)
        dist.broadcast(buffer, dist.get_global_rank(self.group, 0), self.group)
        return from_tensor(buffer)


def _buffer(array: Array) -> torch.Tensor:
    return as_tensor(array).clone(memory_format=torch.contiguous_format)
