import pytest

from sumcast.config.loading import load_toml
from sumcast.config.plant import Inputs
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.data.sources.secrets import public_part
from tests.support.deployment import refusal


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("{ unit = 'kW' }", "Add path, sql, url or open_meteo"),
        ("{ path = 'a.csv', url = 'https://u:hunter2@h' }", "either path or url"),
        ("{ sql = 'postgresql://u:hunter2@h/d' }", "needs a query"),
        ("'postgresql://u:hunter2@h/d'", "needs a query"),
        ("{ path = 'https://u:hunter2@h' }", "this is an address"),
        ("[{ sql = 'postgresql://u:hunter2@h/d', query = 'q' }]", "not a list"),
        ("{ sql = ['postgresql://u:hunter2@h/d'], query = 'q' }", "not text"),
        ("{ sql = 'host=h password=hunter2', query = 'q' }", "write it like"),
        ("{ url = 'ftp://u:hunter2@h' }", "must begin with http"),
        ("{ url = 'https://h/${hunter2' }", "placeholder is malformed"),
        ("{ url = 'https://h', headers = 'Authorization: hunter2' }", "write them like"),
        ("{ url = 'https://h', headers = { 'Authorization: hunter2' = 'x' } }", "header's name"),
        ("{ url = 'https://h', query = 'q' }", "query goes only with sql"),
        ("{ open_meteo = '../x', api_key = 'hunter2' }", "pattern"),
        ("{ open_meteo = 'x', latitude = 3 }", "both latitude and longitude"),
    ],
)
def test_a_mistake_is_explained_without_its_secret(write, source, message):
    with pytest.raises(InputError, match=message) as error:
        load_toml(write(f"power = {source}".encode(), "node.toml"), Inputs)
    assert "hunter2" not in str(error.value)


def test_paths_are_relative_to_the_file_and_survive_being_written_again(write, tmp_path):
    text = """
        power = { sql = "sqlite:///scada.db", query = "q" }
        weather = { url = "https://u:hunter2@h", headers = { Key = "a ${file:key} ${B}" } }
    """
    inputs = load_toml(write(text.encode(), "node.toml"), Inputs)
    assert inputs.power.sql == f"sqlite:///{tmp_path}/scada.db"
    assert inputs.weather[0].headers == (("Key", f"a ${{file:{tmp_path}/key}} ${{B}}"),)
    assert "hunter2" not in repr(inputs)
    for source in (inputs.power, *inputs.weather):
        written = source.model_dump(mode="json", exclude_defaults=True)
        assert Source.model_validate(written, context={"folder": tmp_path / "other"}) == source


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("https://u:hunter2@host:8/hunter2?k=hunter2", "https://host:8"),
        ("https://host?mail=a@hunter2", "https://host"),
        ("postgresql://u:${file:/a/b}@host/d", "postgresql://host"),
        ("postgresql://u:hunter2/x@host/d", "postgresql://***"),
        ("postgresql://u:x@hunter2/x@host/d", "postgresql://***"),
        ("sqlite+pysqlcipher://:hunter2@/file", "sqlite+pysqlcipher://"),
        ("${DATABASE}", "${DATABASE}"),
    ],
)
def test_an_address_is_shown_by_its_host(address, shown):
    assert public_part(address) == shown


def test_a_secret_that_is_missing_or_malformed_is_named(web, monkeypatch, tmp_path):
    monkeypatch.delenv("UNSET", raising=False)
    monkeypatch.setenv("BROKEN", "hunter2\r\nX: y")
    for secret, message in (
        ("${UNSET}", "UNSET is not set"),
        (f"${{file:{tmp_path}/key}}", "key cannot be read"),
        ("${BROKEN}", "line break"),
    ):
        said = refusal("inspect", web.url, "--header", f"Key: {secret}")
        assert message in said
        assert "hunter2" not in said
    assert not web.requests
