"""Train one backbone on digits with 40% wrong labels, under cross-entropy and the conic head."""

import logging
import warnings

import lightning as L
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch.datasets import flip_labels
from rsvm_torch.lightning import ConicSVMModule


class CrossEntropyModule(L.LightningModule):
    def __init__(self, backbone: nn.Module) -> None:
        super().__init__()
        self.net = nn.Sequential(backbone, nn.Linear(16, 10))

    def forward(self, inputs: Tensor) -> Tensor:
        return self.net(inputs)

    def training_step(self, batch: list[Tensor]) -> Tensor:
        return nn.functional.cross_entropy(self(batch[0]), batch[1])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters())


# Lightning's notices on devices and loaders would bury the results.
logging.disable(logging.INFO)
warnings.filterwarnings("ignore", module="lightning")

X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(torch.tensor(X / 16).float(), y, random_state=0)
noisy = TensorDataset(X, torch.tensor(flip_labels(y, 0.4, random_state=0)))

print("Ten digits with 40% wrong labels, trained with Lightning")
for name in ("cross-entropy", "conic head"):
    torch.manual_seed(0)
    backbone = nn.Sequential(nn.Linear(64, 256), nn.ReLU(), nn.Linear(256, 16))
    module = (
        ConicSVMModule(backbone, 16, 10) if name == "conic head" else CrossEntropyModule(backbone)
    )
    trainer = L.Trainer(
        max_epochs=100,
        devices=1,
        limit_val_batches=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, DataLoader(noisy, batch_size=128, shuffle=True))
    error = (module(X_test).argmax(1).numpy() != y_test).mean()
    print(f"  {name} test error: {error:.1%}")
