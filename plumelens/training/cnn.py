"""Fitting networks with Lightning."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from plumelens.arrays import Array
from plumelens.models.cnn import Network, network_input
from plumelens.training.config import CnnConfig
from plumelens.views import Views

_WARM_UP_SHARE = 0.3
_HELD_OUT_VIEWS = 256
_SHIFT, _ZOOM = 0.02, 0.01  # standard deviations, in half-widths of the image
_CONTRAST, _COLOUR, _NOISE = 0.08, 0.02, 0.02

Batch = tuple[Tensor, Tensor, Tensor, Tensor]


def _augment(images: Tensor) -> Tensor:
    """Changes that a camera could make by itself. No flips or turns: lean and size carry the signal."""
    count, channels = images.shape[:2]

    def noise(*shape: int) -> Tensor:
        return torch.randn(shape, device=images.device)

    zoom = torch.eye(2, device=images.device) * (1 + _ZOOM * noise(count, 1, 1))
    grid = nn.functional.affine_grid(
        torch.cat([zoom, _SHIFT * noise(count, 2, 1)], dim=2), list(images.shape), align_corners=False
    )
    images = nn.functional.grid_sample(images.float(), grid, padding_mode="border", align_corners=False)
    gain = 1 + _CONTRAST * noise(count, 1, 1, 1) + _COLOUR * noise(count, channels, 1, 1)
    return torch.addcmul(_NOISE * noise(1, *images.shape[1:]), images, gain)


class _Batches(Dataset):
    """Whole batches, cut from the views without copying the rest. Every group is drawn equally often."""

    def __init__(self, views: Views, scaled_truth: Array, draws: Array) -> None:
        self.views, self.scaled_truth, self.draws = views, scaled_truth, draws

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, index: int) -> Batch:
        views = self.views[self.draws[index]]
        return *network_input(views), torch.from_numpy(self.scaled_truth[views.row]).float()


class _Fit(lightning.LightningModule):
    def __init__(self, network: Network, config: CnnConfig, on_epoch: Callable[[float, float], None]) -> None:
        super().__init__()
        self.network, self.config, self.on_epoch = network, config, on_epoch
        self.training_errors: list[Tensor] = []

    def training_step(self, batch: Batch, _: int) -> Tensor:
        images, camera, context, truth = batch
        mean, variance = self.network(_augment(images), camera, context)
        squared_error = (mean - truth) ** 2
        self.training_errors.append(squared_error.detach().mean())
        if self.global_step < _WARM_UP_SHARE * self.trainer.max_steps:
            return squared_error.mean()
        # Weighting the likelihood by the deviation stops the network from giving up on hard views by
        # calling them noise (beta-NLL with beta = 0.5; Seitzer et al. 2022).
        return ((squared_error / variance + variance.log()) / 2 * variance.detach().sqrt()).mean()

    def validation_step(self, batch: Batch, _: int) -> None:
        """Only for the curves: nothing is stopped or chosen by it, so the held-out scores stay fair."""
        *inputs, truth = batch
        held_out_error = ((self.network(*inputs)[0] - truth) ** 2).mean()
        self.on_epoch(float(torch.stack(self.training_errors).mean().sqrt()), float(held_out_error.sqrt()))
        self.training_errors.clear()

    def configure_optimizers(self) -> dict[str, Any]:
        config = self.config
        optimizer = torch.optim.AdamW(self.parameters(), config.learning_rate, weight_decay=config.weight_decay, fused=True)
        steps = max(self.trainer.max_steps, 20)  # the schedule needs a few steps in each phase
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, config.learning_rate, steps, pct_start=0.15)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its banners and advice on data loaders would be repeated for every member."""
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        logger.setLevel(level)


def fit_network(
    architecture: dict[str, Any],
    views: Views,
    truth: Array,
    group: Array,
    held_out: Array,
    config: CnnConfig,
    seed: int,
    on_epoch: Callable[[float, float], None],
) -> Network:
    """Train on the rows that are not `held_out`. `on_epoch` gets the training and held-out RMS errors."""
    random = np.random.default_rng(seed)
    training, watched = np.flatnonzero(~held_out[views.row]), np.flatnonzero(held_out[views.row])
    view_group = group[views.row[training]]
    chance = 1 / np.bincount(view_group)[view_group]
    steps = config.epochs * config.steps_per_epoch
    draws = random.choice(training, (steps, config.batch_size), p=chance / chance.sum())
    target_mean, target_std = truth[~held_out].mean(axis=0), np.maximum(truth[~held_out].std(axis=0), 1e-9)
    scaled_truth = (truth - target_mean) / target_std

    with torch.random.fork_rng(), _quiet_lightning():
        torch.manual_seed(seed)
        network = Network(**architecture, weights=config.weights)
        network.target_mean, network.target_std = torch.from_numpy(target_mean), torch.from_numpy(target_std)
        trainer = lightning.Trainer(
            accelerator="cuda" if torch.cuda.is_available() else "cpu",
            devices=1,
            max_steps=steps,
            val_check_interval=config.steps_per_epoch,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(
            _Fit(network, config, on_epoch),
            DataLoader(_Batches(views, scaled_truth, draws), batch_size=None),
            DataLoader(_Batches(views, scaled_truth, random.permutation(watched)[None, :_HELD_OUT_VIEWS]), batch_size=None),
        )
    return network.cpu().eval()
