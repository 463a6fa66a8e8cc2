from uuid import uuid4

import pytest

from nullwatch.storage import Historian, HistorianSettings
from tests.storage.samples import settings_for, sql
from tests.storage.servers import cluster


@pytest.fixture(scope="session")
def postgresql():
    """The address of a throwaway server on loopback."""
    with cluster() as server:
        yield server.url


@pytest.fixture
def file_settings(tmp_path):
    return settings_for(tmp_path)


@pytest.fixture
def server_settings(postgresql, tmp_path):
    schema = f"test_{uuid4().hex}"
    sql(HistorianSettings(url=f"{postgresql}/postgres"), f"CREATE SCHEMA {schema}")
    return settings_for(tmp_path, url=f"{postgresql}/postgres?options=-csearch_path%3D{schema}")


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request):
    return request.getfixturevalue(
        "file_settings" if request.param == "sqlite" else "server_settings"
    )


@pytest.fixture
def historian(settings):
    with Historian(settings, "north") as historian:
        yield historian
