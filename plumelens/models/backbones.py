"""Networks that turn an image into a feature vector."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from plumelens.errors import InputError, suggest

COMPACT = "compact"
_COMPACT_WIDTHS = (16, 32, 48, 64)
_COMPACT_GRID = 2
_IMAGENET_MEAN, _IMAGENET_STD = 0.45, 0.225


class CompactBackbone(nn.Module):
    """Four strided convolutions. Cameras stand still, so it is told where each pixel lies."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        first = _COMPACT_WIDTHS[0]
        self.stem = nn.Conv2d(channels, first, 3, stride=2, padding=1, bias=False)
        self.position = nn.Linear(2, first, bias=False)
        layers: list[nn.Module] = [nn.BatchNorm2d(first), nn.SiLU()]
        for before, after in pairwise(_COMPACT_WIDTHS):
            layers += [
                nn.Conv2d(before, after, 3, stride=2, padding=1, bias=False),
                nn.BatchNorm2d(after),
                nn.SiLU(),
            ]
        self.layers = nn.Sequential(*layers, nn.AdaptiveAvgPool2d(_COMPACT_GRID), nn.Flatten())

    def position_map(self, shape: Sequence[int]) -> Tensor:
        axes = [torch.linspace(-0.5, 0.5, size, device=self.stem.weight.device) for size in shape]
        return self.position(torch.stack(torch.meshgrid(axes, indexing="ij"), dim=2)).permute(2, 0, 1)

    def forward(self, images: Tensor) -> Tensor:
        maps = self.stem(images)
        return self.layers(maps + self.position_map(maps.shape[2:]))


class MergedBackbones(nn.Module):
    """Trained `CompactBackbone`s side by side as one network, with the normalisations folded into the weights."""

    position: Tensor

    def __init__(self, trained: Sequence[CompactBackbone], image_shape: Sequence[int]) -> None:
        super().__init__()
        folded, positions = [], []
        for backbone in trained:
            convolutions = [layer for layer in backbone.modules() if isinstance(layer, nn.Conv2d)]
            norms: list[Any] = [layer for layer in backbone.modules() if isinstance(layer, nn.BatchNorm2d)]
            folded.append(map(fuse_conv_bn_eval, convolutions, norms))
            gain = norms[0].weight / (norms[0].running_var + norms[0].eps).sqrt()
            positions.append(backbone.position_map([(side + 1) // 2 for side in image_shape[:2]]) * gain[:, None, None])
        layers: list[Any] = list(zip(*folded, strict=True))
        self.weights = nn.ParameterList(torch.cat([part.weight for part in layer]) for layer in layers)
        self.biases = nn.ParameterList(torch.cat([part.bias for part in layer]) for layer in layers)
        self.register_buffer("position", torch.cat(positions).detach()[None])
        self.members = len(trained)

    def forward(self, images: Tensor) -> Tensor:
        """The members' vectors, end to end."""
        maps = images
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            maps = nn.functional.conv2d(maps, weight, bias, stride=2, padding=1, groups=self.members if depth else 1)
            maps = nn.functional.silu(maps if depth else maps.add_(self.position), inplace=True)
        return nn.functional.adaptive_avg_pool2d(maps, _COMPACT_GRID).flatten(1)


class TorchvisionBackbone(nn.Module):
    """Any torchvision classifier, less its last layer. It sees each three channels as a colour image."""

    def __init__(self, name: str, weights: str | None) -> None:
        super().__init__()
        import torchvision

        names = torchvision.models.list_models(module=torchvision.models)
        if name not in names:
            raise InputError(f"'cnn.backbone': torchvision has no '{name}'. {suggest(name, [COMPACT, *names])}")
        published = torchvision.models.get_model_weights(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # about the initialisation of the Inception family
            self.body = torchvision.models.get_model(name)
        if hasattr(self.body, "aux_logits"):  # side outputs of that family, used only to train on ImageNet
            self.body.aux_logits = False
        linear_layers = [path for path, layer in self.body.named_modules() if isinstance(layer, nn.Linear)]
        last_layer = [path for path in linear_layers if "aux" not in path.lower()][-1:]
        for path in last_layer:
            self.body.set_submodule(path, nn.Identity())
        if weights is not None:
            self._load(_read_weights(weights, published), weights, name)
        self.least_px = max(published.DEFAULT.meta["min_size"])

    def _load(self, state: dict[str, Tensor], source: str, name: str) -> None:
        remedy = f"Give a state dict of torchvision's {name}."
        try:
            missing = self.body.load_state_dict(state, strict=False).missing_keys
        except (RuntimeError, TypeError, AttributeError) as error:
            raise InputError(f"{source}: these weights do not fit '{name}'. {remedy}") from error
        if missing := [key for key in missing if "aux" not in key.lower()]:
            raise InputError(f"{source}: the weights lack '{missing[0]}'. {remedy}")

    def forward(self, images: Tensor) -> Tensor:
        colour_images = images.reshape(-1, 3, *images.shape[2:])
        fixed_px = getattr(self.body, "image_size", None)
        if fixed_px or min(images.shape[2:]) < self.least_px:
            colour_images = nn.functional.interpolate(colour_images, size=fixed_px or self.least_px, mode="bilinear")
        return self.body((colour_images - _IMAGENET_MEAN) / _IMAGENET_STD).reshape(images.shape[0], -1)


def _read_weights(source: str, published: type) -> dict[str, Tensor]:
    """From torchvision by name, such as DEFAULT, or from a file. Only tensors are read, never code."""
    named = published.__members__  # type: ignore[attr-defined]
    if source in named:
        try:
            return named[source].get_state_dict(check_hash=True, weights_only=True)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"'cnn.weights': cannot download {named[source].url} ({error}). Fetch it elsewhere and give its path."
            ) from error
    if not Path(source).is_file():
        raise InputError(f"'cnn.weights': there is no file {source}. Give a file, or one of: {', '.join(named)}.")
    try:
        return torch.load(source, map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises several kinds for a file that it refuses
        raise InputError(
            f"{source}: this is not a file of plain tensors. Save it with torch.save(model.state_dict(), path)."
        ) from error


def make_backbone(name: str, channels: int, weights: str | None = None) -> nn.Module:
    return CompactBackbone(channels) if name == COMPACT else TorchvisionBackbone(name, weights)
