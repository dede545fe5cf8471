import pytest

from tests.support.databases import site_of
from tests.support.history import plant_with_history, replaying, stored

STUDIES = {
    "studies.power-flow": {"what_if": {"scale_load": 1.1}},
    "studies.contingency": {"contingencies": "outages.csv"},
}


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    (folder / "outages.csv").write_text("equipment\nAlder-Birch\nFir T1\n")
    with site_of("sqlite", folder) as site:
        yield plant_with_history(site, folder, **STUDIES)


@pytest.fixture(scope="session")
def serial(plant):
    list(replaying(plant, "serial", workers=1))
    return stored(plant, "serial")
