"""The commands that need no model, from file to file, at the sizes that they are meant for."""

import numpy as np
import pandas as pd

from benchmarks.speed.measure import measure, verdict
from plumelens.csv_output import write_table


def command(*arguments):
    from plumelens.cli.main import app

    return lambda: app(list(map(str, arguments)), standalone_mode=False)


def timed(name, target_s, *arguments):
    run = measure(command, *arguments)
    verdict(f"{name}, seconds ({run.peak_gb:.2f} GB)", run.seconds, target_s, at_most=True)


def labels(folder):
    random, rows = np.random.default_rng(0), 1_000_000
    levels = {"co2_ppm": 1500, "co_ppm": 10, "ch4_ppm": 50, "c2h6_ppm": 3, "nox_ppm": 1, "gas_g_per_s": 10}
    table = pd.DataFrame({name: (level * random.uniform(0.7, 1.3, rows)).round(2) for name, level in levels.items()})
    write_table(table.rename_axis("id").reset_index(), folder / "million.csv")
    (folder / "million.yaml").write_text(
        "points: million.csv\ngas_mol_pct: {CH4: 95, C2H6: 5}\nambient_ppm: {CO2: 420, CH4: 2}"
    )
    timed(
        "a million rows",
        10,
        "flare",
        "label",
        folder / "million.yaml",
        "--method",
        "general",
        "--out",
        folder / "out.csv",
    )
