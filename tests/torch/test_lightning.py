"""The two ways that the docs give to use the metric in Lightning, with its sanity check on."""

import lightning
import pytest
import torch
from torch.utils.data import DataLoader

from rms_ot.torch import Wasserstein2Metric

# In order, so that the sanity check's first batches are unlike the rest.
DATA = torch.arange(80.0).reshape(40, 2)


class Shifter(lightning.LightningModule):
    def __init__(self, real_once):
        super().__init__()
        self.real_once = real_once
        self.w2 = Wasserstein2Metric(reset_real_features=not real_once)
        self.idle = torch.nn.Linear(2, 1)
        self.scores = []

    def on_fit_start(self):
        if self.real_once:
            self.w2.update(DATA, real=True)

    def validation_step(self, real):
        if not self.real_once:
            self.w2.update(real, real=True)
        self.w2.update(real + self.current_epoch * torch.tensor([3, 4]), real=False)
        self.log("w2", self.w2, on_step=False, on_epoch=True)

    def on_train_epoch_end(self):
        self.scores.append(self.trainer.callback_metrics["w2"].item())

    def training_step(self, batch):
        return self.idle(batch).mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.0)


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("real_once", [False, True])
def test_each_epoch_is_scored_on_its_own_samples(tmp_path, real_once):
    model, batches = Shifter(real_once), DataLoader(DATA, batch_size=8)
    quiet = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    trainer = lightning.Trainer(
        accelerator="cpu", max_epochs=3, default_root_dir=tmp_path, **dict.fromkeys(quiet, False)
    )
    trainer.fit(model, batches, batches)
    assert model.scores == pytest.approx([0, 5, 10])
