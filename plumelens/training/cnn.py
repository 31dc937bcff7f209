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
from torch.utils.data import DataLoader

from plumelens.arrays import Array
from plumelens.models.gaussian_process import GaussianProcess
from plumelens.models.network import RESPONSE_POINTS, Network
from plumelens.models.projection import feature_projection, target_spread
from plumelens.training.batches import Batch, Batches, augment
from plumelens.training.config import CnnConfig
from plumelens.training.study import Study
from plumelens.views import LEAST_SPREAD, Views

_WARM_UP_SHARE = 0.3
_HELD_OUT_VIEWS = 128
_LONG_WINDOW_FRAMES, _LONG_WINDOW_WEIGHT = 16, 2.0  # they are fewer than short ones, and used the most


class _Fit(lightning.LightningModule):
    def __init__(
        self, network: Network, config: CnnConfig, feature_noise: float, on_epoch: Callable[[float, float], None]
    ) -> None:
        super().__init__()
        self.network, self.config, self.feature_noise, self.on_epoch = network, config, feature_noise, on_epoch
        self.training_errors: list[Tensor] = []

    def training_step(self, batch: Batch, _: int) -> Tensor:
        inputs, truth, conditions = augment(batch, self.network)
        noise = self.feature_noise * torch.randn(
            len(truth), self.network.from_features.in_features, device=truth.device
        )
        mean, variance, seen_conditions = self.network(*inputs, noise)
        squared_error = (mean - truth) ** 2
        self.training_errors.append(squared_error.detach().mean())
        if self.global_step < _WARM_UP_SHARE * self.trainer.max_steps:
            loss = squared_error
        else:
            # Weighting the likelihood by the deviation stops the network from giving up on hard views by
            # calling them noise (beta-NLL with beta = 0.5; Seitzer et al. 2022).
            loss = (squared_error / variance + variance.log()) / 2 * variance.detach().sqrt()
        condition_loss = nn.functional.smooth_l1_loss(seen_conditions, conditions, beta=0.1, reduction="none")
        return torch.cat([loss, condition_loss], dim=1).mean()

    def validation_step(self, batch: Batch, _: int) -> None:
        """Only for the curves: nothing is stopped or chosen by it, so the held-out scores stay fair."""
        held_out_error = ((self.network(*batch.inputs)[0] - batch.truth) ** 2).mean()
        self.on_epoch(float(torch.stack(self.training_errors).mean().sqrt()), float(held_out_error.sqrt()))
        self.training_errors.clear()

    def configure_optimizers(self) -> dict[str, Any]:
        config = self.config
        optimizer = torch.optim.AdamW(
            self.parameters(), config.learning_rate, weight_decay=config.weight_decay, fused=True
        )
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


def _new_network(study: Study, truth: Array, held_out: Array, config: CnnConfig) -> tuple[Network, Array, Array]:
    """A network with all that is fitted before training, and the standardised truth and conditions."""
    views, training_rows = study.views, np.flatnonzero(~held_out)
    conditions = np.empty((len(truth), 0)) if study.conditions is None else study.conditions
    sources = int(views.source.max()) + 1
    features = views.features.shape[1]
    sizes = (features, study.components or features, sources, truth.shape[1], conditions.shape[1])
    network = Network(config.backbone, views.images.shape[1:], *sizes, weights=config.weights)

    target_mean, target_std = truth[training_rows].mean(axis=0), target_spread(truth[training_rows], truth)
    network.target_mean, network.target_std = torch.from_numpy(target_mean), torch.from_numpy(target_std)
    for source in range(sources):
        own = views.features[~held_out[views.row] & (views.source == source)]
        mean, projection = feature_projection(own, study.components, LEAST_SPREAD)
        network.feature_mean[source], network.feature_projection[source] = map(torch.from_numpy, (mean, projection))
    truth = (truth - target_mean) / target_std
    if conditions.size:
        mean, projection = feature_projection(conditions[training_rows], None, LEAST_SPREAD)
        conditions = (conditions - mean) @ projection
        known = Views.single(training_rows, conditions[training_rows])
        network.response.follow(GaussianProcess.fit(known, truth, RESPONSE_POINTS, RESPONSE_POINTS, seed=0))
    return network, truth, conditions


def fit_network(
    study: Study,
    truth: Array,
    held_out: Array,
    config: CnnConfig,
    seed: int,
    on_epoch: Callable[[float, float], None],
) -> Network:
    """Train on the rows that are not `held_out`. `on_epoch` gets the training and held-out RMS errors."""
    views, random = study.views, np.random.default_rng(seed)
    training, watched = np.flatnonzero(~held_out[views.row]), np.flatnonzero(held_out[views.row])
    group = study.group[views.row[training]]
    chance = np.where(views.window_frames[training] >= _LONG_WINDOW_FRAMES, _LONG_WINDOW_WEIGHT, 1)
    chance /= np.bincount(group, chance)[group]  # every group is drawn equally often
    steps = config.epochs * config.steps_per_epoch
    draws = random.choice(training, (steps, config.batch_size), p=chance / chance.sum())

    with torch.random.fork_rng(), _quiet_lightning():
        torch.manual_seed(seed)
        network, truth, conditions = _new_network(study, truth, held_out, config)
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
        batches = (
            Batches(views, truth, conditions, rows)
            for rows in (draws, random.permutation(watched)[None, :_HELD_OUT_VIEWS])
        )
        trainer.fit(
            _Fit(network, config, study.feature_noise, on_epoch),
            *(DataLoader(part, batch_size=None) for part in batches),
        )
    return network.cpu().eval()
