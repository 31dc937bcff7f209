"""Property: every way of saving a file gives the clean file's result, or a message that names the cause."""

import pandas as pd
import pytest
from builders import POINTS, write_campaign
from hypothesis import given
from hypothesis import strategies as st

from plumelens import InputError, flare
from plumelens.datasets.flare.campaign import read_campaign
from plumelens.datasets.tables import read_table

VARIANTS = {
    "mark": POINTS.encode("utf-8-sig"),
    "utf16_tabs": POINTS.replace(",", "\t").encode("utf-16"),
    "decimal_commas": POINTS.replace(",", ";").replace(".", ",").encode(),
    "title_in_a_code_page": ("Messreihe Süd, März\r\n\r\n" + POINTS.replace("\n", "\r\n,,,\r\n")).encode("cp1252"),
    "case_and_spaces": POINTS.upper().replace(",", " , ").encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_saved_variants_give_the_same_labels(tmp_path, name):
    campaign = write_campaign(tmp_path)
    (tmp_path / "points.csv").write_bytes(VARIANTS[name])
    pd.testing.assert_frame_equal(flare.label(campaign), flare.label("pipe-flares"))


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda value: round(value, 6)), min_size=1, max_size=8), st.sampled_from(",;\t")
)
def test_numbers_survive_writing_and_reading(tmp_path_factory, values, delimiter):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(f"id{delimiter}x\n" + "".join(f"007{delimiter}{value!r}\n" for value in values))
    table = read_table(path, "id".__eq__, "id")
    assert (table.numbers("x").tolist(), set(table.text("id"))) == (values, {"007"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1605,", "16o5,", r"line 2, column 'co2_ppm': '16o5' is not a number"),
        ("1605,", "1,605,", r"line 2: 11 cells"),
        ("090,", "089,", r"line 3: id '089' is also on line 2"),
        ("co_ppm", "co2_ppm", "two columns are called 'co2_ppm'"),
        ("ch4_ppm", "ch4", "no column 'ch4_ppm'"),
    ],
)
def test_faults_in_a_table_are_located(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"points.csv.*{message}"):
        flare.label(write_campaign(tmp_path, POINTS.replace(old, new, 1)))


def test_a_comma_that_could_mark_thousands_is_refused(tmp_path):
    with pytest.raises(InputError, match="decimals or thousands"):
        flare.label(write_campaign(tmp_path, "id;ch4_ppm;co2_ppm;co_ppm\na;50;1,605;12\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("camras: {}", "unknown key 'camras'. Did you mean 'cameras'"),
        ("instruments: {air_flow: 3}", "in 'instruments'.*Did you mean 'air_flow_pct'"),
        ("wind_area_m2: -1", "'wind_area_m2'.*greater than 0"),
        ("points: other.csv", "line 2: 'points' is given twice"),
        ("cameras:\n  C1: {id}.mp4", "line 3.*quotes"),
        ("ambient_ppm: {CO2: 441, methane: 2}", "'METHANE' is not a formula"),
    ],
)
def test_faults_in_settings_are_located(tmp_path, text, message):
    write_campaign(tmp_path).write_text(f"points: points.csv\n{text}\n")
    with pytest.raises(InputError, match=f"campaign.yaml.*{message}"):
        read_campaign(tmp_path / "campaign.yaml")


def test_yaml_does_not_reinterpret_values(tmp_path):
    write_campaign(tmp_path).write_text("points: points.csv\nwind_area_m2: 5e-1\ncameras: {01: a, no: b}\ngroup:\n")
    settings = read_campaign(tmp_path / "campaign.yaml").settings
    assert (settings.wind_area_m2, list(settings.cameras), settings.group) == (0.5, ["01", "no"], "id")
