import json

import pytest

from tests.pinned import NAMES, RECORD, measure

pytestmark = pytest.mark.filterwarnings("ignore:This takes the background rate")

PINNED = json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", NAMES)
def test_densities_names_and_predictions_have_not_moved(name):
    found = measure(name)
    assert found.keys() == PINNED[name].keys()
    for key, expected in PINNED[name].items():
        names = any(isinstance(item, str) for item in expected)
        assert found[key] == (expected if names else pytest.approx(expected, rel=1e-8, abs=1e-12)), key
