import pytest

from support.batches import Chain
from support.mqtt_tap import Tap
from support.postgres import Postgres
from support.stores import Store


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def keys(tmp_path):
    return tmp_path / "keys"


@pytest.fixture
def chain(keys):
    return Chain(keys)


@pytest.fixture
def store(tmp_path, keys):
    return Store(tmp_path / "telemetry.db", keys)


@pytest.fixture(params=["sqlite", "postgresql"])
def either_store(request, store):
    if request.param == "sqlite":
        return store
    return Store(request.getfixturevalue("postgres").new_database(), store.keys)


@pytest.fixture
def tap(mosquitto):
    with Tap(mosquitto.port) as tap:
        yield tap
