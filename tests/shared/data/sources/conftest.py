import pytest

from sumcast.config.source import Source
from sumcast.data.sources import once, open_meteo_api
from sumcast.data.sources.catalogue import feeds_of
from sumcast.data.sources.feed import Needs
from tests.support.servers import Web


@pytest.fixture(autouse=True)
def stay_on_loopback(monkeypatch):
    """No proxy is used, the real weather service cannot be named, and retries do not pause."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(open_meteo_api, "SERVICE", "no-service:{}")
    monkeypatch.setattr(once, "PAUSES", (0, 0))


@pytest.fixture
def web():
    with Web() as server:
        yield server


@pytest.fixture
def feed_of(tmp_path):
    def feed_of(needs=None, **keys):
        [feed] = feeds_of(Source.model_validate(keys), tmp_path / "sources", needs or Needs())
        return feed

    return feed_of
