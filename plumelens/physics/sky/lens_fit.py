"""A fisheye's geometry, and its clock's error, from where it saw the sun.

A wrong clock turns the sky about the Earth's axis, exactly as a tilt to the east or west with a turn of north
would. So the simplest explanation that fits is taken, and a level camera counts as simpler than a right clock.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress, product
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from plumelens.arrays import Array
from plumelens.physics.sky.geometry import Fisheye

SunAt = Callable[[float], tuple[Array, Array]]  # minutes added to the clock, to zenith angles and azimuths
LEAST_SIGHTINGS = 4

_FOUND_WITHIN_DEG = 2.5  # a sighting further than this from the track is something else
_LEAST_SCATTER_DEG = 0.1
_MOST_INDEPENDENT = 25  # sightings: their errors are partly shared
_WORTH_A_TERM = 12.0  # the fall in chi-squared that earns one
_HORIZON_RADIUS_SHARE = 0.12  # how far a lit circle's edge may lie from 90 degrees
_SHAPE_RANGE_DEG = 30.0  # of zenith angles, below which the lens's shape is not fitted
_PAIRS = 300
# x, y, radius, north, clock, tilt north, tilt east and the lens's cubic term
_TERMS = {"clock": [4], "tilt": [5, 6], "lens shape": [7]}
_LOOSE_STDS = np.array([np.inf] * 4 + [120.0, 5.0, 5.0, 0.1])


class Circle(NamedTuple):
    x_px: float
    y_px: float
    radius_px: float
    std_px: float  # of its centre


class LensFit(NamedTuple):
    lens: Fisheye
    clock_min: float  # to add to the images' times
    terms: tuple[str, ...]  # those fitted beyond centre, radius and north
    found: Array  # the sightings that are the sun
    misses_deg: Array
    stds: Array  # of x, y, radius, north and the clock


def _lens(guess: Array, east: Literal["left", "right"], shape: Fisheye) -> Fisheye:
    x, y, radius_px, north_deg, _, tilt_north, tilt_east, cubic = guess.tolist()
    lens = replace(shape, center_px=(x, y), horizon_radius_px=radius_px, north_deg=north_deg, east=east)
    if cubic:
        lens = replace(lens, projection="polynomial", polynomial=(1 - cubic, 0.0, cubic))
    tilt_deg, toward_deg = np.hypot(tilt_north, tilt_east), np.degrees(np.arctan2(tilt_east, tilt_north)) % 360
    return replace(lens, tilt_deg=float(tilt_deg), tilt_toward_deg=float(toward_deg))


def _first_guess(
    pixels: Array, sun_at: SunAt, circle: Circle, shape: Fisheye, shifts_min: Array
) -> tuple[Array, Literal["left", "right"]]:
    """Any two sightings fix a level camera. The pair, clock and handedness that most others agree with wins."""
    seen, random = pixels[0] + 1j * pixels[1], np.random.default_rng(0)
    first, second = np.array([random.choice(len(seen), 2, replace=False) for _ in range(_PAIRS)]).T
    centre, candidates = complex(circle.x_px, circle.y_px), []
    sides: tuple[Literal["left", "right"], ...] = ("left", "right")
    for clock_min, east in product(shifts_min.tolist(), sides):
        zenith_deg, azimuth_deg = sun_at(clock_min)
        x, y = _lens(np.array([0, 0, 1, 0, 0, 0, 0, 0]), east, shape).to_pixel(zenith_deg, azimuth_deg)
        ideal = x + 1j * y
        with np.errstate(all="ignore"):
            by_pair = (seen[first] - seen[second]) / (ideal[first] - ideal[second])
            # One sighting will do if the circle is right, which a short track needs.
            factor = np.concatenate([by_pair, (seen - centre) / ideal])
            origin = np.concatenate([seen[first] - by_pair * ideal[first], np.full(len(seen), centre)])
            misses_deg = np.abs(origin[:, None] + factor[:, None] * ideal - seen) / circle.radius_px * 90
            cost = np.where(zenith_deg < 92, np.minimum(misses_deg / _FOUND_WITHIN_DEG, 1) ** 2, 1).sum(axis=1)
            cost += (np.abs(origin - centre) / max(0.06 * circle.radius_px, 3 * circle.std_px)) ** 2 / 2
            cost += (np.log(np.abs(factor) / circle.radius_px) / _HORIZON_RADIUS_SHARE) ** 2 / 4 + 0.7 * bool(clock_min)
        best = np.nan_to_num(cost, nan=np.inf).argmin()
        start = [origin[best].real, origin[best].imag, abs(factor[best]), np.angle(factor[best], deg=True), clock_min]
        candidates.append((cost[best], np.array([*start, 0, 0, 0]), east))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def fit_lens(pixels: Array, sun_at: SunAt, circle: Circle, shape: Fisheye, shifts_min: Array) -> LensFit | None:
    """`pixels` is (2, sightings), and `shape` gives the projection. None if too few agree on a track.

    `shifts_min` are the clock errors to try; if zero alone, the clock is trusted.
    """
    clock_is_doubted = len(shifts_min) > 1
    start, east = _first_guess(pixels, sun_at, circle, shape, shifts_min)
    deg_per_px = 90 / circle.radius_px

    def misses(guess: Array) -> Array:
        return (np.array(_lens(guess, east, shape).to_pixel(*sun_at(guess[4]))) - pixels) * deg_per_px

    def solve(terms: tuple[str, ...], start: Array, found: Array, scatter_deg: float) -> tuple[float, Array, Array]:
        free = [0, 1, 2, 3, *(index for term in terms for index in _TERMS[term])]
        std_deg = scatter_deg * np.sqrt(max(found.sum() / _MOST_INDEPENDENT, 1))

        def whole(values: Array) -> Array:
            guess = start.copy()
            guess[free] = values
            return guess

        def residuals(values: Array) -> Array:
            guess = whole(values)
            off_centre = (guess[:2] - circle[:2]) / circle.std_px
            # The circle may be a housing that is off centre, so it yields to a clear track. But only the circle
            # can vouch for a tilt.
            squared = off_centre @ off_centre / 9 + 1e-9
            yielding = off_centre * (1 if "tilt" in terms else np.sqrt(np.log1p(squared) / squared))
            size = np.log(abs(guess[2]) / circle.radius_px) / _HORIZON_RADIUS_SHARE
            loose = ((guess - start * (np.arange(8) < 5)) / _LOOSE_STDS)[4:]
            return np.concatenate([misses(guess)[:, found].ravel() / std_deg, yielding, [size], loose])

        result = least_squares(residuals, start[free], x_scale="jac", max_nfev=60)
        stds = np.zeros(8)
        stds[free] = np.sqrt(np.diag(np.linalg.pinv(result.jac.T @ result.jac)))
        return 2 * result.cost + _WORTH_A_TERM * (len(free) - 4), whole(result.x), stds

    # The fullest model says which sightings are the sun, and how well they were found.
    wide = bool(np.ptp(np.percentile(sun_at(start[4])[0], [5, 95])) > _SHAPE_RANGE_DEG)
    shows_shape = wide and shape.projection == "equidistant"
    # Over a narrow range, a tilt would only stand in for the lens's unknown shape.
    options = (
        ("clock",) * clock_is_doubted
        + ("tilt",) * (wide or shape.projection != "equidistant")
        + ("lens shape",) * shows_shape
    )
    full, scatter_deg = start, 0.5
    for limit_deg in (2 * _FOUND_WITHIN_DEG, _FOUND_WITHIN_DEG, 0, 0):
        found = np.hypot(*misses(full)) < (limit_deg or min(4 * scatter_deg, _FOUND_WITHIN_DEG))
        if found.sum() < LEAST_SIGHTINGS:
            return None
        full = solve(options, full, found, scatter_deg)[1]
        spare = max(1 - 4 / found.sum(), 0.1)
        scatter_deg = max(float(np.median(np.hypot(*misses(full))[found]) / 1.18 / np.sqrt(spare)), _LEAST_SCATTER_DEG)

    fits, others = [], [term for term in options if term != "clock"]
    clocks = dict.fromkeys([0, start[4], None] if clock_is_doubted else [0])
    for clock_min, used in product(clocks, product([False, True], repeat=len(others))):
        terms = ("clock",) * (clock_min is None) + tuple(compress(others, used))
        if "clock" not in terms or "tilt" not in terms:
            begin = np.array([*start[:4], start[4] if clock_min is None else clock_min, 0, 0, 0])
            cost, guess, _ = solve(terms, begin, found, scatter_deg)
            fits.append((cost + _WORTH_A_TERM / 2 * bool(clock_min), guess, terms))
    _, guess, terms = min(fits, key=lambda fit: fit[0])
    # A term that was not needed is not known to be zero, and the uncertainties allow for that.
    stds = solve(tuple(sorted({*options, "tilt"})), guess, found, scatter_deg)[2]
    guess[3] = (guess[3] + 180) % 360 - 180
    return LensFit(_lens(guess, east, shape), float(guess[4]), terms, found, np.hypot(*misses(guess)), stds[:5])
