"""Where the sun is."""

from typing import NamedTuple

import pandas as pd

from plumelens.arrays import Array


class SunTrack(NamedTuple):
    zenith_deg: Array  # as seen, with refraction
    azimuth_deg: Array
    distance_au: Array


def sun_track(times: pd.DatetimeIndex, latitude_deg: float, longitude_deg: float, altitude_m: float) -> SunTrack:
    """By NREL's solar position algorithm (Reda and Andreas 2004), through pvlib."""
    from pvlib import solarposition

    if times.tz is None:
        raise ValueError("times must carry a time zone")
    position = solarposition.get_solarposition(times, latitude_deg, longitude_deg, altitude_m)
    distance_au = solarposition.nrel_earthsun_distance(times)
    return SunTrack(position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy(), distance_au.to_numpy())
