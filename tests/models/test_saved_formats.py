"""What an earlier release saved gives the predictions that it gave then."""

from pathlib import Path

import pandas as pd
import pytest
from fixtures.make_fixtures import predictions

from plumelens.models.folder import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = [path.parent for path in sorted(FIXTURES.glob("format_*/*/model.json"))]


def test_every_format_has_its_fixtures():
    assert {model.parent.name for model in MODELS} == {f"format_{own + 1}" for own in range(FORMAT_VERSION)}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.parent.name}/{model.name}")
def test_a_saved_model_gives_its_saved_predictions(model, tmp_path):
    expected = pd.read_csv(model / "expected.csv", dtype={"id": str})
    found = predictions(model.parent, model.name, tmp_path)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3, atol=1e-4)
