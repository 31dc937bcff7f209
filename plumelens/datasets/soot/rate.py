"""From a sequence of images to the rate of soot through a control arc (Eq. 2), a pair of frames at a time."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
from scipy.special import ndtri

from plumelens.arrays import Array
from plumelens.datasets.dates import parse_time
from plumelens.datasets.images import full_scale, read_pages
from plumelens.datasets.paths import IMAGE_SUFFIXES, find_media
from plumelens.datasets.settings import read_settings
from plumelens.datasets.soot.settings import SootFile
from plumelens.datasets.zones import zone_option
from plumelens.errors import InputError, UnreadableFileError
from plumelens.physics.sky.sun import sun_track
from plumelens.physics.soot import column
from plumelens.physics.soot.arc import Arc, Strip, outward_px, rebuild_sky
from plumelens.physics.soot.skies import sky_types
from plumelens.physics.uncertainty import mean_and_std
from plumelens.workers import in_threads

log = logging.getLogger(__name__)

_LEAST_TRANSMITTANCE, _FLAME_TRANSMITTANCE = 0.2, 1.15
_NODES = 60
_POOR_CV95_PCT = 18.0
_LEAST_MATCH = 0.5
_MOST_SPOILT_SHARE, _HOPELESS_FRAMES = 0.01, 25
_FAULTS = {
    "flame": "the flame, or something else brighter than the sky, crosses the arc. Raise 'arc.radius_px'",
    "opaque": "the plume is opaque on the arc, or the arc crosses the stack. Move it to where the sky shows through",
    "too_wide": "there is no smooth, clear sky at one end of the arc. Lengthen it, or avoid cloud and structures",
}


class Frame(NamedTuple):
    path: Path
    fault: str
    strip: Strip | None = None


@dataclass(frozen=True)
class Measurement:
    settings: SootFile
    rates: pd.DataFrame  # a row for each pair of frames
    mean: dict[str, float]
    image: Array  # this and the following, for the picture: the first frame, and its transmittance
    strip: Array
    along_arc: Array  # (2, columns): the mean transmittance, and the speed outward weighted by the soot


class _Tables(NamedTuple):
    """The column at fixed transmittances, for each draw. A rate is a weighted sum of its rows."""

    transmittance: Array
    column_g_per_m2: Array
    cv95_pct: float


def _tables(path: Path, settings: SootFile) -> _Tables:
    time = parse_time(settings.time, zone_option(settings.timezone), f"{path}, 'time'")
    (zenith_deg,), (bearing_deg,), _ = sun_track(
        pd.DatetimeIndex([time]), settings.latitude_deg, settings.longitude_deg, 0
    )
    if zenith_deg >= 90:
        raise InputError(f"{path}: the sun is below the horizon at {time}. Check 'time' and the place.")
    draws, sun = column.draws(), settings.sun_over_sky_sr
    sunlight = None if sun is None else sun * (1 + settings.sun_pct / 100 * ndtri(draws.sun))
    view = np.array([settings.inclination_deg]), np.array([settings.bearing_deg - bearing_deg])
    single = column.inscattering(sky_types(settings.sky), zenith_deg, *view, sunlight)[0, 0]
    least = max(float(np.quantile(single, 0.99)) + 0.03, _LEAST_TRANSMITTANCE)
    if least > 0.9:
        raise InputError(f"{path}: at this pointing, sunlight makes soot as bright as the sky. See `soot plan`.")
    nodes = np.append(np.linspace(least, 1, _NODES), _FLAME_TRANSMITTANCE + 0.35)
    # The few draws in which soot outshines the darkest part are held at the brightest that can be solved.
    table = column.column_g_per_m2(nodes[:-1, None], np.minimum(single, least - 0.02))
    table = np.vstack([table, table[-2] * (nodes[-1] - 1) / (nodes[-3] - 1)])  # straight on, so that noise cancels
    errors = ndtri(draws.spare) * [[settings.scale_pct / 100], [settings.velocity_pct / 100]]
    cv95_pct = float(column.cv95_pct(column.column_g_per_m2(max(0.9, least), single)))
    if not cv95_pct <= _POOR_CV95_PCT:
        log.warning(
            "%s: this pointing is poor, with a CV95 of %.0f %% where 16 %% can be had. See `soot plan`.", path, cv95_pct
        )
    return _Tables(nodes, table * (1 + errors[0]) ** 2 * (1 + errors[1]), cv95_pct)


def _images(files: list[Path]) -> Iterator[tuple[Path, Array | None]]:
    """Single frames are decoded on every core, and stacks a page at a time."""

    def begin(path: Path) -> Iterator[Array | None]:
        pages = _pages(path)
        return chain(list(islice(pages, 2)), pages)

    for path, pages in zip(files, in_threads(begin, files), strict=True):
        yield from ((path, page) for page in pages)


def _pages(path: Path) -> Iterator[Array | None]:
    try:
        yield from (page[..., page.shape[2] // 2] for page in read_pages(path))  # of a colour image, the green
    except UnreadableFileError as error:
        log.warning("%s", error)
        yield None


def _examine(path: Path, image: Array | None, settings: SootFile, arc: Arc, least: float) -> Frame:
    if image is None:
        return Frame(path, "unreadable")
    x, y = (own[arc.half_width_px] for own in arc.maps)
    if min(x.min(), y.min()) < 0 or x.max() > image.shape[1] - 1 or y.max() > image.shape[0] - 1:
        raise InputError(f"{path}: the arc leaves this {image.shape[1]} x {image.shape[0]} image. Correct 'arc'.")
    counts = arc.unroll(image)
    on_arc = cv2.blur(counts, (5, 5))[arc.half_width_px] - settings.black_level
    ends = np.median(on_arc[:8]), np.median(on_arc[-8:])
    if min(ends) <= 0:
        return Frame(path, "too_wide")
    saturated = image.dtype.kind == "u" and counts[arc.half_width_px].max() >= 0.99 * full_scale(image)
    if saturated or on_arc.max() > 1.5 * max(ends):
        return Frame(path, "flame")
    strip = rebuild_sky(arc, counts - settings.black_level)
    profile = cv2.blur(strip.transmittance, (5, 5))[arc.half_width_px]
    faults = {
        "opaque": profile.min() < least,
        "flame": profile.max() > _FLAME_TRANSMITTANCE,
        "too_wide": not strip.has_clear_ends,
    }
    return Frame(path, next((name for name, found in faults.items() if found), ""), strip)


def _unless_spoilt(frames: Iterator[Frame]) -> Iterator[Frame]:
    """A bird may spoil a frame or two. More than that would bias the mean, so it is refused."""
    faults, first, count = Counter[str](), dict[str, str](), 0

    def refusal() -> InputError:
        fault, times = faults.most_common(1)[0]
        return InputError(f"{first[fault]}: in {times} of {count} frames, {_FAULTS[fault]}.")

    for count, frame in enumerate(frames, 1):
        if frame.fault in _FAULTS:
            faults[frame.fault] += 1
            first.setdefault(frame.fault, f"{frame.path} (frame {count})")
        if faults.total() >= max(_HOPELESS_FRAMES, count / 5):
            raise refusal()
        yield frame
    if faults.total() > _MOST_SPOILT_SHARE * count:
        raise refusal()


class _Step(NamedTuple):
    flag: str
    weights: Array | float = 0.0  # m2/s of plume at each of the tables' transmittances
    rate: Array | None = None  # g/s: the mean, deviation and interval over the draws
    along_arc: Array | float = 0.0
    sky_doubt: float = 0.0  # m2/s times the error in transmittance


def _step(pair: tuple[Frame, Frame], settings: SootFile, arc: Arc, tables: _Tables, level: float) -> _Step:
    before, after = pair
    if before.fault or after.fault or not before.strip or not after.strip:
        return _Step(before.fault or after.fault)
    shift_px, match = outward_px(arc, before.strip, after.strip)
    speed = shift_px * settings.m_per_px * settings.frames_per_s
    transmittance = before.strip.transmittance[arc.half_width_px - 1 : arc.half_width_px + 2].mean(axis=0)
    place = np.interp(transmittance, tables.transmittance, np.arange(len(tables.transmittance)))
    below, area = np.minimum(place.astype(int), _NODES - 1), speed * settings.m_per_px
    weights = np.bincount(below, area * (below + 1 - place), _NODES + 1) + np.bincount(
        below + 1, area * (place - below), _NODES + 1
    )
    rates = np.sort(weights @ tables.column_g_per_m2)
    ends = rates[[round((len(rates) - 1) * (0.5 + sign * level / 2)) for sign in (-1, 1)]]
    along_arc = np.array(
        [
            transmittance,
            speed * (1 - transmittance) * before.strip.in_plume,
            (1 - transmittance) * before.strip.in_plume,
        ]
    )
    doubt = before.strip.misfit * np.abs(area[before.strip.in_plume]).sum()
    return _Step(
        "ok" if match >= _LEAST_MATCH else "uncertain",
        weights,
        np.array([rates.mean(), rates.std(), *ends]),
        along_arc,
        doubt,
    )


def _mean(
    settings: SootFile, tables: _Tables, weights: Array, series: Array, sky_doubt: float, level: float
) -> dict[str, float]:
    """The draws' errors are shared by all frames. The rebuilt sky's and the scatter over time are added to them."""
    per_dimming = tables.column_g_per_m2[_NODES - 2].mean() / (1 - tables.transmittance[_NODES - 2])
    noise = np.random.default_rng(0).standard_normal((2, column.DRAWS))
    rates = weights @ tables.column_g_per_m2 + np.hypot(mean_and_std(series)[1], sky_doubt * per_dimming) * noise[0]
    results = {"soot_g_per_s": rates}
    if settings.gas_g_per_s:
        results["soot_g_per_kg"] = 1000 * rates / (settings.gas_g_per_s * (1 + settings.gas_flow_pct / 100 * noise[1]))
    mean: dict[str, float] = {}
    for name, own in results.items():
        low, high = np.quantile(own, [0.5 - level / 2, 0.5 + level / 2])
        mean |= {name: own.mean(), f"{name}_std": own.std(), f"{name}_low": low, f"{name}_high": high}
    return {name: float(value) for name, value in mean.items()} | {"pointing_cv95_pct": tables.cv95_pct}


def measure_rate(path: Path, level: float) -> Measurement:
    settings = read_settings(path, SootFile)
    if not (files := find_media(path.parent, settings.images, IMAGE_SUFFIXES)):
        raise InputError(f"{path}, 'images': nothing matches {path.parent / settings.images}. Correct it.")
    arc, tables, shown = settings.arc.arc, _tables(path, settings), list[Array]()

    def examine(item: tuple[Path, Array | None]) -> Frame:
        frame = _examine(*item, settings, arc, tables.transmittance[0])
        if frame.strip and item[1] is not None and not shown:
            shown.extend([item[1], frame.strip.transmittance])
        return frame

    pairs = pairwise(_unless_spoilt(in_threads(examine, _images(files))))
    rows, weights, along_arc, sky_doubt = [], np.zeros(_NODES + 1), np.zeros((3, len(arc.angles))), 0.0
    for step in in_threads(lambda pair: _step(pair, settings, arc, tables, level), pairs):
        rows.append((*(np.full(4, np.nan) if step.rate is None else step.rate).tolist(), step.flag))
        weights += step.weights
        along_arc += step.along_arc
        sky_doubt += step.sky_doubt
    rates = pd.DataFrame(rows, columns=[*(f"soot_g_per_s{end}" for end in ("", "_std", "_low", "_high")), "flag"])
    rates.insert(0, "time_s", np.arange(len(rates)) / settings.frames_per_s)
    if len(series := rates["soot_g_per_s"].dropna().to_numpy(float)) < 2:
        raise InputError(f"{path}, 'images': there are not three readable frames in a row. Give a sequence.")
    if shown[0].dtype == np.uint8:
        log.warning("%s: the images have 8 bits. Their counts must be linear in light, as a JPEG's are not.", files[0])
    if (lost := (rates["flag"] == "uncertain").mean()) > 0.2:
        log.warning(
            "%s: in %.0f %% of the frames the plume could not be followed, so the rate is unsure. Film faster.",
            path,
            100 * lost,
        )
    mean = _mean(settings, tables, weights / len(series), series, sky_doubt / len(series), level)
    speed = along_arc[1] / np.where(along_arc[2] > 0.02 * along_arc[2].max(), along_arc[2], np.nan)
    return Measurement(settings, rates, mean, shown[0], shown[1], np.array([along_arc[0] / len(series), speed]))
