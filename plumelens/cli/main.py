"""The `plumelens` command."""

import io
import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from plumelens import InputError, __version__
from plumelens.cli import common, flare, ship, sky, soot, sun

app = common.group("Cameras as instruments, with calibrated intervals.")
app.add_typer(flare.app, name="flare")
app.add_typer(sky.app, name="sky")
app.add_typer(sun.app, name="sun")
app.add_typer(soot.app, name="soot")
app.add_typer(ship.app, name="ship")


class _Messages(logging.Handler):
    """Progress and warnings on standard error, each warning once."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            print(message, file=sys.stderr)
        elif message not in self._warned:
            self._warned.add(message)
            print(f"Warning: {message}", file=sys.stderr)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"plumelens {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="A new folder, or an earlier demo's.")] = Path("plumelens-demo"),
) -> None:
    """Run both pipelines from end to end.

    Labels the measured flare points, then trains and predicts on simulated images.

    Example: plumelens demo --out demo
    """
    from plumelens.demo import run_demo

    for summary in run_demo(out):
        typer.echo(summary)


@app.command()
def export(
    model: common.Model,
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    level: common.Level = 0.95,
    window_frames: Annotated[int | None, typer.Option(help="For footage; by default the longest trained.")] = None,
) -> None:
    """Write a model as ONNX, with its intervals and flags. It is checked against the original.

    Example: plumelens export model --out model.onnx
    """
    from plumelens import deploy

    typer.echo(f"Wrote {deploy.export(model, out, level=level, window_frames=window_frames)}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a path may hold letters that the terminal lacks
            stream.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("plumelens"), _Messages()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a damaged file gets our own message
    try:
        app(prog_name="plumelens")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except ChildProcessError as error:
        print(f"Error: {error}.", file=sys.stderr)
        sys.exit(1)
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"Error: {problem}. Check the disk's space and permissions.", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("Error: the memory ran out. Give less input at a time, or use a larger machine.", file=sys.stderr)
        sys.exit(1)
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
