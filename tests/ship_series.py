"""Simulated series of ship plumes and of turbulence, with known answers."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from plumelens.csv_output import write_table

START = pd.Timestamp("2021-06-01T00:00Z")


def lagged(values, time_constant):
    kept = np.exp(-1 / time_constant)
    return lfilter([1 - kept], [1, -kept], values)


def ship_series(plumes, hours=4, seed=0, delay_s=25, response_s=20, noise=(0.2, 0.1), wander_ppm=0.0):
    """At 1 Hz. Each plume is its centre (s), width (s), CO2 peak (ppm) and sulfur (%)."""
    random, seconds = np.random.default_rng(seed), np.arange(round(3600 * hours))
    so2, co2 = np.zeros((2, len(seconds)))
    for centre_s, width_s, peak_ppm, sulfur_pct in plumes:
        near = slice(max(int(centre_s - 8 * width_s - 200), 0), int(centre_s + 8 * width_s + 200))
        co2[near] += peak_ppm * np.exp(-0.5 * ((seconds[near] - centre_s) / width_s) ** 2)
        so2[near] += (
            sulfur_pct / 0.232 * peak_ppm * np.exp(-0.5 * ((seconds[near] - delay_s - centre_s) / width_s) ** 2)
        )
    so2 = lagged(so2, response_s) + 1 + 0.5 * np.sin(seconds / 2500) + noise[0] * random.normal(size=len(seconds))
    co2 += 415 + 4 * np.sin(seconds / 1700 + seed) + noise[1] * random.normal(size=len(seconds))
    co2 += wander_ppm * np.cumsum(random.normal(size=len(seconds)))
    return pd.DataFrame({"time": START + pd.to_timedelta(seconds, unit="s"), "so2_ppb": so2, "co2_ppm": co2})


def saved(table, path):
    write_table(table, path)
    return path


def turbulence(seed=0, minutes=30, friction=0.35, heat=0.05, co2=-5e-6, h2o=2e-3, lag=7):
    """At 10 Hz, from a tilted sonic and an open path. The fluxes are in K m/s and mol/m2/s.

    The gases are made as ratios to dry air, whose fluxes need no correction, and then turned into densities.
    """
    random, count = np.random.default_rng(seed), 600 * minutes
    eddies = np.array([lagged(own, 10) for own in random.normal(size=(6, count))])
    # Exactly uncorrelated, so that each covariance is the one asked for.
    w, *others = np.linalg.qr((eddies - eddies.mean(axis=1, keepdims=True)).T)[0].T * np.sqrt(count)
    u, v, kelvin = (
        6 - friction**2 / 0.45 * w + 0.7 * others[0],
        0.6 * others[1],
        288 + heat / 0.45 * w + 0.2 * others[2],
    )
    dry_mol_per_m3 = 101_325 / 8.314462 / 288 / 1.012
    vapour = 0.012 + h2o / dry_mol_per_m3 / 0.45 * w + 1e-4 * others[3]
    carbon = 420e-6 + co2 / dry_mol_per_m3 / 0.45 * w + 3e-7 * others[4]
    dry, w = 101_325 / 8.314462 / kelvin / (1 + vapour), 0.45 * w
    level, up = u * np.cos(0.1) - w * np.sin(0.1), u * np.sin(0.1) + w * np.cos(0.1)
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(100 * np.arange(count), unit="ms"),
            "u_m_per_s": level * np.cos(2) - v * np.sin(2),
            "v_m_per_s": level * np.sin(2) + v * np.cos(2),
            "w_m_per_s": up,
            "sonic_temperature_c": kelvin * (1 + 0.32 * vapour / (1 + vapour)) - 273.15,
            "co2_mmol_per_m3": np.roll(1000 * carbon * dry, lag),
            "h2o_mmol_per_m3": np.roll(1000 * vapour * dry, lag),
        }
    )
