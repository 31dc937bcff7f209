"""`plumelens flare`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from plumelens import flare
from plumelens.cli import common
from plumelens.errors import InputError

app = common.group("Combustion and destruction efficiency from flame video.")

Campaign = Annotated[str, typer.Argument(help="A campaign file, or pipe-flares for the 111 measured points.")]


def _campaign_files(source: str) -> Iterator[Path]:
    from plumelens.datasets.flare.campaign import read_campaign

    campaign = read_campaign(source)
    yield from (campaign.path, campaign.points.path)


@app.command()
def label(
    campaign: Campaign,
    out: common.TableOut,
    method: Annotated[str, typer.Option(help="m1e or m1a (analyzer only); m2e or m2a (with flow meters).")] = "m1e",
    level: common.Level = 0.95,
) -> None:
    """Compute CE and DE from gas readings.

    Example: plumelens flare label pipe-flares --out labels.csv
    """
    common.write_result(lambda: flare.label(campaign, method=method, level=level), out, _campaign_files(campaign))


@app.command()
def train(
    campaign: Campaign,
    out: common.ModelOut,
    model: Annotated[str, typer.Option(help="cnn or gp (from footage), or conditions (without).")] = "cnn",
    config: common.Config = None,
    seed: common.TrainingSeed = None,
    overwrite: common.Overwrite = False,
    scheduler: common.Scheduler = None,
) -> None:
    """Train, calibrate and score a model.

    Example: plumelens flare train campaign.yaml --model gp --out model
    """
    typer.echo(
        flare.train(campaign, out, model=model, config=config, seed=seed, overwrite=overwrite, scheduler=scheduler)
    )


def _footage(inputs: list[str]) -> str | dict[str, str]:
    if len(inputs) == 1 and ("=" not in inputs[0] or Path(inputs[0]).exists()):
        return inputs[0]
    footage: dict[str, str] = {}
    for entry in inputs:
        camera, _, media = entry.partition("=")
        if not media or camera in footage:
            raise InputError(
                f"{entry}: with several inputs, write each as CAMERA=MEDIA and name each camera once. "
                "For frames, give their folder or a pattern in quotes."
            )
        footage[camera] = media
    return footage


@app.command()
def predict(
    model: common.Model,
    inputs: Annotated[list[str], typer.Argument(metavar="CAMPAIGN | MEDIA | CAMERA=MEDIA...")],
    out: common.TableOut,
    level: common.Level = 0.95,
    window_s: Annotated[float, typer.Option(help="For MEDIA: the seconds of footage per row.")] = 5.0,
    frames_per_s: Annotated[float | None, typer.Option(help="For MEDIA: the rate of still frames.")] = None,
    scheduler: common.Scheduler = None,
) -> None:
    """Predict for a campaign's points, or over time for a video, stack, image or folder of frames.

    Example: plumelens flare predict model C1=side.mp4 C2=top/ --out result.csv
    """
    if len(inputs) == 1 and (inputs[0] == "pipe-flares" or Path(inputs[0]).suffix.lower() in (".yaml", ".yml")):
        make = partial(flare.predict, model, inputs[0], level=level, scheduler=scheduler)
        common.write_result(make, out, _campaign_files(inputs[0]))
    elif scheduler:
        raise InputError("--scheduler: MEDIA is streamed on this machine. Leave the option out, or give a campaign.")
    else:
        footage = _footage(inputs)
        make = partial(flare.predict_footage, model, footage, window_s=window_s, frames_per_s=frames_per_s, level=level)
        common.write_result(make, out, map(Path, [footage] if isinstance(footage, str) else footage.values()))


@app.command()
def simulate(
    out: common.NewFolderOut,
    campaign: Campaign = "pipe-flares",
    cameras: Annotated[int, typer.Option(help="From 1 to 5.")] = 3,
    frames: Annotated[int, typer.Option(help="Per point and camera.")] = 60,
    seed: common.Seed = 0,
) -> None:
    """Draw turbulent flames for a campaign's operating conditions.

    Example: plumelens flare simulate --cameras 2 --out flames
    """
    typer.echo(f"Wrote {flare.simulate(out, campaign=campaign, cameras=cameras, frames=frames, seed=seed)}")
