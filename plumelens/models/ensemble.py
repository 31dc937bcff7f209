"""Several networks as one regressor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from plumelens.arrays import Array
from plumelens.models.network import Network, network_input
from plumelens.views import Views

_BATCH_VIEWS = 64


@dataclass(frozen=True)
class Ensemble:
    members: Sequence[Network]

    @property
    def architecture(self) -> Mapping[str, Any]:
        return self.members[0].architecture

    def predict(self, views: Views) -> tuple[Array, Array]:
        """The members' mean, and their own variance plus their disagreement."""
        means, variances = np.empty((2, len(self.members), len(views), self.architecture["targets"]))
        with torch.inference_mode():
            for index, member in enumerate(self.members):
                member.eval()
                for start in range(0, len(views), _BATCH_VIEWS):
                    batch = slice(start, start + _BATCH_VIEWS)
                    mean, variance, _ = member(*network_input(views[batch]))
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
        return cls(list(members))  # type: ignore[arg-type]
