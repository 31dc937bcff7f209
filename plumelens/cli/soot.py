"""`plumelens soot`."""

from typing import Annotated

import typer

from plumelens import soot
from plumelens.cli import common

app = common.group("Soot from flare plumes, by the skylight that they dim.")


@app.command()
def plan(
    lat: common.Latitude,
    lon: common.Longitude,
    time: Annotated[str, typer.Option(help="In ISO 8601.")],
    sky: Annotated[list[str], typer.Option(help="A to D, or CIE type 1 to 15. Several give the worst case: A,B,C.")],
    transmittance: Annotated[float, typer.Option(help="Of the plume, such as 0.9.")],
    out: common.FolderOut,
    until: Annotated[str | None, typer.Option(help="Gives the worst case from --time to this.")] = None,
    timezone: common.Timezone = None,
    max_cv95_pct: Annotated[float, typer.Option(help="The greatest CV95 that will do.")] = 17.0,
    wind_from_deg: Annotated[float | None, typer.Option(help="Marks the bearings across the wind.")] = None,
    stack_height_m: Annotated[float | None, typer.Option(help="Above the camera.")] = None,
    max_distance_m: Annotated[float | None, typer.Option(help="With the height, maps where to stand.")] = None,
    flame_length_m: Annotated[float | None, typer.Option(help="With the height, gives a focal length.")] = None,
    bearing_deg: Annotated[float | None, typer.Option(help="Your own pointing, in place of the best.")] = None,
    inclination_deg: Annotated[float | None, typer.Option(help="Likewise.")] = None,
    focal_length_mm: Annotated[float | None, typer.Option(help="Draws the sensor's footprint.")] = None,
    sensor_mm: Annotated[tuple[float, float], typer.Option(help="Its width and height.")] = (16.6, 14.0),
    name: Annotated[str, typer.Option(help="Of the flare, in the KML file.")] = "Flare",
) -> None:
    """Find the uncertainty of every pointing, and where the camera may stand.

    Example: plumelens soot plan --lat 56.2 --lon -120.8 --time 2021-06-21T20:00Z --sky C --transmittance 0.9 --out plan
    """
    typer.echo(soot.plan(**locals()))


@app.command()
def rate(settings: common.SettingsFile, out: common.FolderOut, level: common.Level = 0.95) -> None:
    """Measure the rate of soot from a sequence of images.

    Example: plumelens soot rate soot.yaml --out result
    """
    typer.echo(soot.rate(settings, out, level=level))


@app.command()
def simulate(
    out: common.NewFolderOut,
    soot_g_per_s: Annotated[float, typer.Option(help="The true rate.")] = 0.3,
    frames: Annotated[int, typer.Option(help="At 50 a second.")] = 100,
    size_px: Annotated[int, typer.Option(help="Of a square image.")] = 500,
    seed: common.Seed = 0,
) -> None:
    """Draw a turbulent plume of known rate, with its settings file.

    Example: plumelens soot simulate --frames 50 --out plume
    """
    typer.echo(f"Wrote {soot.simulate(out, soot_g_per_s=soot_g_per_s, frames=frames, size_px=size_px, seed=seed)}")
