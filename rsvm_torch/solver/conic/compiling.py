"""Compile a program with very many parameters in little memory.

To put the rows of second-order cones in a solver's order, CVXPY makes an index for every pair of a
variable and a parameter. That is 20 GB for a batch of 128 rows and 64 columns. The step only moves
rows and changes their signs, so here it runs on row numbers, and the data then follow those.
"""

import copy
from typing import Any

import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.reductions.utilities import ReducedMat
from scipy import sparse


class LeanSCS(SCS):
    """CVXPY's form for SCS. ``problem.A`` has a column for each parameter."""

    def name(self) -> str:
        return "LEAN_SCS"

    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> Any:
        data = sparse.coo_array(problem.A)
        used = np.unique(data.row)
        numbered = copy.copy(problem)
        numbered.A = sparse.csc_array((used + 1.0, (used, 0 * used)), shape=(data.shape[0], 1))
        formatted = super().format_constraints(numbered, exp_cone_order)

        numbers = formatted.A.tocoo()
        sources = abs(numbers.data).astype(int) - 1
        shape = (numbers.shape[0], data.shape[0])
        move = sparse.csr_array((np.sign(numbers.data), (numbers.row, sources)), shape=shape)
        formatted.A = (move @ data).tocsc()
        formatted.reduced_A = ReducedMat(formatted.A, formatted.x.size)
        return formatted
