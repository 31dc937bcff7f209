"""`plumelens ship`."""

from pathlib import Path
from typing import Annotated

import typer

from plumelens import ship
from plumelens.cli import common

app = common.group("Fuel sulfur content from ship plumes, and turbulent fluxes.")


@app.command()
def sulfur(
    series: Annotated[Path, typer.Argument(help="A table of time, so2_ppb and co2_ppm.")],
    out: common.TableOut,
    limit_pct: Annotated[float, typer.Option(help="The most sulfur allowed, for the verdict.")] = 0.1,
    method: Annotated[str, typer.Option(help="area or height.")] = "area",
    so2_uncertainty_pct: Annotated[float, typer.Option(help="Standard, of the analyzer's gain.")] = 3.0,
    co2_uncertainty_pct: Annotated[float, typer.Option(help="Likewise.")] = 1.0,
    max_delay_s: Annotated[float, typer.Option(help="Between the analyzers, either way.")] = 180.0,
    delay_s: Annotated[float | None, typer.Option(help="Of SO2 behind CO2, if known; else it is fitted.")] = None,
    response_s: Annotated[float, typer.Option(help="With --delay-s: the SO2 analyzer's extra time constant.")] = 0.0,
    drift_min: Annotated[float, typer.Option(help="Slower changes than this are background.")] = 30.0,
    timezone: common.Timezone = None,
    level: common.Level = 0.95,
    simulated: common.Simulated = False,
) -> None:
    """Find the plumes in a series, and the sulfur in each one's fuel. A picture goes beside the table.

    Example: plumelens ship sulfur series.csv --limit-pct 0.1 --out plumes.csv
    """
    options = {key: value for key, value in locals().items() if key != "out"}
    table = common.write_result(lambda: ship.sulfur(**options, plot=common.picture_beside(out)), out, [series])
    typer.echo(f"{(table['verdict'] == 'above').sum()} above the limit of {limit_pct:g} %.")


@app.command()
def flux(settings: common.SettingsFile, out: common.FolderOut, level: common.Level = 0.95) -> None:
    """Compute fluxes by eddy covariance and from gradients, with their budgets and footprint.

    Example: plumelens ship flux flux.yaml --out fluxes
    """
    typer.echo(ship.flux(settings, out, level=level))
