"""One problem whose rows are spread over processes.

torchrun --nproc-per-node 2 --master-addr 127.0.0.1 examples/sharded_solve.py
"""

import numpy as np
import torch.distributed as dist

from rsvm_torch import solve
from rsvm_torch.datasets import bayes_predict, make_gaussians

dist.init_process_group("gloo")  # with "nccl", put X on this rank's GPU
bayes = np.arange(11.0)  # the same classes on every rank, with no intercept
X, y = make_gaussians(20_000, 10, outliers="spread", bayes=bayes, random_state=dist.get_rank())

solution = solve(X, y, kappa=0.1, group=dist.group.WORLD)  # every rank gets the same w

agreement = np.mean(np.sign(X @ solution.w.numpy()) == bayes_predict(X, bayes))
print(
    f"rank {dist.get_rank()}: {solution.status}, gap {solution.gap:.1e}, "
    f"objective {solution.objective:.6f}, agrees with Bayes on {agreement:.1%} of its rows"
)
dist.destroy_process_group()
