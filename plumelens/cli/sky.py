"""`plumelens sky`."""

from pathlib import Path
from typing import Annotated

import typer

from plumelens import sky
from plumelens.cli import common

app = common.group("Aerosol optical depth from all-sky images.")

Images = Annotated[list[Path], typer.Argument(help="Images, or folders to search.")]


@app.command()
def aeronet(files: Annotated[list[Path], typer.Argument(help="Direct-sun AOD files.")], out: common.TableOut) -> None:
    """Turn AERONET files into one plain table.

    Example: plumelens sky aeronet site.lev20 --out aod.csv
    """
    common.write_result(lambda: sky.aeronet(files), out)


@app.command()
def mask(
    images: Images,
    site: Annotated[Path, typer.Option(help="The site file.")],
    out: Annotated[Path, typer.Option(help="The folder for the masks.")],
) -> None:
    """Write cloud masks: 255 cloud, 100 clear, 0 not sky.

    Example: plumelens sky mask images/ --site site.yaml --out masks
    """
    typer.echo(f"Masked {common.tally(sky.mask(images, out, site=site))} into {out}")


@app.command()
def train(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    out: common.ModelOut,
    model: Annotated[str, typer.Option(help="gp.")] = "gp",
    labels: Annotated[str, typer.Option(help="aeronet.")] = "aeronet",
    config: common.Config = None,
    seed: common.TrainingSeed = None,
    overwrite: common.Overwrite = False,
) -> None:
    """Train, calibrate and score a model.

    Example: plumelens sky train site.yaml --out model
    """
    typer.echo(sky.train(site, out, model=model, labels=labels, config=config, seed=seed, overwrite=overwrite))


@app.command()
def predict(model: common.ModelFolder, images: Images, out: common.TableOut, level: common.Level = 0.95) -> None:
    """Predict AOD and the Angstrom exponent for each image.

    Example: plumelens sky predict model images/ --out result.csv
    """
    common.write_result(lambda: sky.predict(model, images, level=level), out)


@app.command()
def simulate(
    out: common.NewFolderOut,
    days: Annotated[int, typer.Option(help="Spread over a year.")] = 60,
    images_per_day: int = 10,
    cloudy_share: Annotated[float, typer.Option(help="The share of images with cloud.")] = 0.3,
    size_px: int = 240,
    seed: common.Seed = 0,
) -> None:
    """Write a site from radiative transfer: images, an AERONET-format file and the truth.

    Example: plumelens sky simulate --days 30 --out skies
    """
    site = sky.simulate(
        out, days=days, images_per_day=images_per_day, cloudy_share=cloudy_share, size_px=size_px, seed=seed
    )
    typer.echo(f"Wrote {site}")
