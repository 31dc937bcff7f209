"""The convolutional network and its ensemble. Training lives in `plumelens.training`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from plumelens.arrays import Array
from plumelens.models.backbones import make_backbone
from plumelens.views import Views

_HIDDEN = 96
_DROPOUT = 0.1
_LEAST_VARIANCE = 1e-4  # of a standardised target
_BATCH_VIEWS = 128


class Network(nn.Module):
    """One view to a mean and a variance per standardised target. All cameras share the backbone."""

    target_mean: Tensor
    target_std: Tensor

    def __init__(
        self, backbone: str, image_shape: Sequence[int], cameras: int, targets: int, weights: str | None = None
    ) -> None:
        super().__init__()
        self.backbone = make_backbone(backbone, image_shape[0], weights)
        with torch.no_grad():
            features = self.backbone.eval()(torch.zeros(1, *image_shape)).shape[1]
        self.hidden = nn.Sequential(nn.Dropout(_DROPOUT), nn.Linear(features, _HIDDEN))
        self.camera = nn.Embedding(cameras, 2 * _HIDDEN)
        nn.init.zeros_(self.camera.weight)
        self.context = nn.Linear(2, _HIDDEN)
        self.output = nn.Sequential(nn.SiLU(), nn.Linear(_HIDDEN, 2 * targets))
        self.register_buffer("target_mean", torch.zeros(targets, dtype=torch.float64))
        self.register_buffer("target_std", torch.ones(targets, dtype=torch.float64))
        self.train()

    def forward(self, images: Tensor, camera: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        gain, offset = self.camera(camera).chunk(2, dim=1)
        hidden = self.hidden(self.backbone(images.float())) * (1 + gain) + offset + self.context(context)
        mean, raw_variance = self.output(hidden).chunk(2, dim=1)
        return mean, nn.functional.softplus(raw_variance) + _LEAST_VARIANCE


def network_input(views: Views) -> tuple[Tensor, Tensor, Tensor]:
    context = np.column_stack([1 / np.sqrt(views.window_frames), views.filled_share])
    return torch.from_numpy(views.images), torch.from_numpy(views.camera), torch.from_numpy(context).float()


@dataclass(frozen=True)
class Ensemble:
    architecture: Mapping[str, Any]  # the arguments of Network
    members: Sequence[Network]

    def predict(self, views: Views) -> tuple[Array, Array]:
        """The members' mean, and their own variance plus their disagreement."""
        means, variances = np.empty((2, len(self.members), len(views), self.architecture["targets"]))
        with torch.inference_mode():
            for index, member in enumerate(self.members):
                member.eval()
                for start in range(0, len(views), _BATCH_VIEWS):
                    batch = slice(start, start + _BATCH_VIEWS)
                    mean, variance = member(*network_input(views[batch]))
                    means[index, batch] = (mean * member.target_std + member.target_mean).numpy()
                    variances[index, batch] = (variance * member.target_std**2).numpy()
        return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    def arrays(self) -> dict[str, Array]:
        return {
            f"{index}.{name}": tensor.contiguous().numpy()
            for index, member in enumerate(self.members)
            for name, tensor in member.state_dict().items()
        }

    @classmethod
    def from_arrays(cls, architecture: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        members = nn.ModuleList(Network(**architecture) for _ in {name.split(".")[0] for name in arrays})
        members.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
        return cls(architecture, list(members))  # type: ignore[arg-type]
