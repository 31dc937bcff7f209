"""Whole commands, from the shell's point of view."""

import subprocess
import sys
import timeit
from functools import partial

from benchmarks.speed.measure import measure, verdict


def _command(arguments):
    run = partial(subprocess.run, [sys.executable, "-m", "plumelens", *arguments], check=True, capture_output=True)
    return lambda: sorted(timeit.repeat(run, number=1, repeat=5))[2]


def start_up(folder):
    label = ["flare", "label", "pipe-flares", "--out", folder / "labels.csv"]
    for name, arguments, target_s in (("--help", ["--help"], 0.4), ("flare label", label, 1.5)):
        command = measure(_command, arguments)
        verdict(f"{name}, median seconds of five ({command.peak_gb:.2f} GB)", command.result, target_s, at_most=True)
