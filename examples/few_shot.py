"""Meta-train a convolutional backbone through the few-shot head, with wrong support labels.

A task is to tell five classes apart from five images of each, of which up to two are mislabelled.
Training sees the digits 0 to 4, with each rotation as a class. The test shows the digits 5 to 9.
"""

import lightning as L
import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn
from torch.utils.data import DataLoader

from rsvm_torch import ConicFewShotHead

WAYS, SHOTS, QUERIES = 5, 5, 5
Episode = tuple[Tensor, Tensor, Tensor, Tensor]


class FewShotLearner(L.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        self.backbone = nn.Sequential(
            nn.Conv2d(1, 16, 3, padding=1),
            nn.ReLU(),
            nn.Conv2d(16, 16, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Flatten(),
        )
        self.head = ConicFewShotHead()

    def features(self, images: Tensor) -> Tensor:
        return self.backbone(images.flatten(0, 1)).unflatten(0, images.shape[:2])

    def forward(self, support: Tensor, labels: Tensor, query: Tensor) -> Tensor:
        return self.head(self.features(support), labels, self.features(query), n_classes=WAYS)

    def training_step(self, batch: Episode) -> Tensor:
        *inputs, target = batch
        return nn.functional.cross_entropy(self(*inputs).mT, target)

    def test_step(self, batch: Episode) -> None:
        *inputs, target = batch
        self.log("error", (self(*inputs).argmax(2) != target).float().mean())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=0.005)


def episode(pool: Tensor) -> Episode:
    """From ``(classes, images, 1, 8, 8)``: the support, its labels, the queries and theirs."""
    images = pool[torch.randperm(len(pool))[:WAYS]]
    images = images[:, torch.randperm(pool.shape[1])[: SHOTS + QUERIES]]
    labels = torch.arange(WAYS)[:, None].repeat(1, SHOTS)
    n_wrong = int(torch.randint(3, ()))
    labels[:, :n_wrong] = (labels[:, :n_wrong] + torch.randint(1, WAYS, (n_wrong,))) % WAYS
    support, query = images[:, :SHOTS].flatten(0, 1), images[:, SHOTS:].flatten(0, 1)
    return support, labels.flatten(), query, torch.arange(WAYS).repeat_interleave(QUERIES)


if __name__ == "__main__":
    torch.manual_seed(0)
    digits = load_digits()
    by_digit = [torch.tensor(digits.images[digits.target == k][:170]) for k in range(10)]
    seen, unseen = (torch.stack(by_digit)[:, :, None].float() / 16).chunk(2)
    seen = torch.cat([seen.rot90(turns, (3, 4)) for turns in range(4)])
    training = DataLoader([episode(seen) for _ in range(800)], batch_size=8)
    test = DataLoader([episode(unseen) for _ in range(200)], batch_size=50)

    learner = FewShotLearner()
    trainer = L.Trainer(max_epochs=1, logger=False, enable_checkpointing=False)
    [before] = trainer.test(learner, test, verbose=False)
    trainer.fit(learner, training)
    [after] = trainer.test(learner, test, verbose=False)
    print(f"Error on new digits: {before['error']:.1%} untrained, {after['error']:.1%} trained")
