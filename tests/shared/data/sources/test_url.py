import gzip
import ipaddress
import logging
import ssl
import urllib.request
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sumcast.core.errors import InputError
from sumcast.data import read_power
from sumcast.data.sources import url as url_module
from sumcast.data.sources.feed import UnavailableError
from tests.support.deployment import refusal, sumcast_here
from tests.support.servers import Web, influxdb

CSV = "time,power_kw\n2024-01-01T00:00Z,1500\n2024-01-01T01:00Z,2500\n"
TOKEN = "t0k&n/=+hunter2"


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("TOKEN", TOKEN)


def test_headers_and_secrets_reach_the_server(web, tmp_path):
    web.answer = lambda _: gzip.compress(CSV.encode())
    (tmp_path / "key").write_text("from-a-file\r\n", encoding="utf-8-sig")
    headers = {"Authorization": "Token ${TOKEN}", "X-Key": f"${{file:{tmp_path / 'key'}}}"}
    assert list(read_power(web.url + "/a b.csv?key=${TOKEN}", headers=headers)) == [1.5, 2.5]
    [request] = web.requests
    assert request.path == "/a%20b.csv?key=t0k%26n%2F%3D%2Bhunter2"
    assert request.headers["Authorization"] == f"Token {TOKEN}"
    assert request.headers["X-Key"] == "from-a-file"
    read_power(web.url.replace("//", "//Aladdin:open%20sesame@"))
    assert web.requests[1].headers["Authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="


def test_an_unchanged_file_is_not_sent_again(web, feed_of):
    web.answer = lambda r: (304, "") if r.headers["If-None-Match"] else (200, CSV, {"ETag": '"1"'})
    feed = feed_of(url=web.url)
    feed.fetch()
    feed.fetch()
    assert [request.headers["If-None-Match"] for request in web.requests] == [None, '"1"']
    assert (feed.folder / "latest").read_text() == CSV


def test_passing_failures_are_tried_again_and_lasting_ones_are_not(web):
    answers = [(503, ""), (200, CSV[:30], {"Content-Length": len(CSV)}), CSV]
    web.answer = lambda _: answers.pop(0)
    assert list(read_power(web.url)) == [1.5, 2.5]
    for status, tries in ((500, 3), (429, 3), (401, 1), (404, 1)):
        web.requests.clear()
        web.answer = lambda _, status=status: (status, "")
        assert f"answered {status}" in refusal("inspect", web.url)
        assert len(web.requests) == tries


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("", "empty"),
        ("<!DOCTYPE html><p>Log in", "web page"),
        ((302, "", {"Location": "/again"}), "more than 5 times"),
        ((302, "", {"Location": "file:///nowhere.csv"}), "does not begin with http"),
        ((429, "", {"Retry-After": 900}), "429"),
        ('{"results":[{"statement_id":0,"series":[7]}]}', "damaged"),
    ],
)
def test_a_bad_answer_leaves_the_copy(web, feed_of, answer, message):
    feed = feed_of(url=web.url)
    web.answer = lambda _: CSV
    feed.fetch()
    web.answer = lambda _: answer
    with pytest.raises(InputError, match=message) as error:
        feed.fetch()
    assert getattr(error.value, "wait", 0) == (900 if message == "429" else 0)
    assert (feed.folder / "latest").read_text() == CSV


@pytest.mark.parametrize("opening", [b"HTTP/1.0 200 OK\r\nX-Slow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_the_time_limit_holds_against_a_trickle(web, feed_of, opening):
    def trickle(request):
        request.wfile.write(opening)
        while not web.closing.wait(0.1):
            request.wfile.write(b"1")

    web.answer = trickle
    with pytest.raises(UnavailableError, match="within 1s"):
        feed_of(url=web.url, timeout="1s").fetch()


def test_the_size_limit_holds_with_no_stated_length(web, feed_of, monkeypatch):
    def endless(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        while not web.closing.is_set():
            request.wfile.write(b"1" * 2**16)

    monkeypatch.setattr(url_module, "MOST_BYTES", 2**20)
    for web.answer in (endless, lambda _: (200, "", {"Content-Length": 2**40})):
        with pytest.raises(InputError, match=r"too large.*1 MB"):
            feed_of(url=web.url, timeout="5s").fetch()


def test_headers_stay_with_their_server(web):
    with Web(lambda _: CSV) as other:
        web.answer = lambda r: (302, "", {"Location": other.url if r.path == "/b" else "/b"})
        assert len(read_power(web.url + "/a", headers={"X-Api-Key": "${TOKEN}"})) == 2
    assert [r.headers["X-Api-Key"] for r in web.requests + other.requests] == [TOKEN, TOKEN, None]


@pytest.mark.parametrize(
    "echo",
    [
        lambda r: (401, f'{{"error": "no such key: {r.headers["Authorization"]} at {r.path}"}}'),
        lambda r: f"time,{r.headers['Authorization']}\n2024-01-01,1\n2024-01-02,1\n",
        lambda r: f"time,power_kw\n2024-01-01,1\n2024-01-02,{r.path}\n2024-01-03,1\n",
    ],
    ids=["error", "heading", "cell"],
)
@pytest.mark.parametrize("secret", ["${TOKEN}", "hunter2-written-out"])
def test_a_secret_that_the_server_repeats_is_shown_nowhere(web, echo, secret, caplog):
    caplog.set_level(logging.DEBUG)
    web.answer = echo
    header = f"Authorization: Bearer {secret}"
    said = refusal("inspect", "--url", f"{web.url}/?token={secret}", "--header", header)
    assert "***" in said
    assert "hunter2" not in said + caplog.text


def test_https_checks_the_certificate_and_never_falls_back(web, tmp_path, monkeypatch):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=vendor")
    now = datetime.now(UTC)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    days = (now - timedelta(1), now + timedelta(1))
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *days)
    certificate = builder.add_extension(names, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (path := tmp_path / "vendor.pem").write_bytes(certificate.public_bytes(pem) + private)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(path)
    with Web(lambda r: CSV if r.path == "/" else (302, "", {"Location": web.url}), tls) as vendor:
        assert "not trusted" in refusal("inspect", vendor.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(path))
        assert len(read_power(vendor.url)) == 2
        assert "not encrypted" in refusal("inspect", vendor.url + "/moved")
    assert not web.requests


def test_a_real_influxdb(tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUX", "hunter2-influx")
    with influxdb(tmp_path) as server:

        def post(route, body=b"", **parameters):
            query = urlencode(parameters)
            # The headers come before the query has run, and hanging up would cancel it.
            with urllib.request.urlopen(f"{server}/{route}?{query}", body, timeout=30) as answer:
                answer.read()

        post("query", q="CREATE USER plant WITH PASSWORD 'hunter2-influx' WITH ALL PRIVILEGES")
        login = {"u": "plant", "p": "hunter2-influx"}
        post("query", q="CREATE DATABASE scada", **login)
        lines = (
            f"meter,turbine=T{k} kw={100 * k + n} {1704067200 + 900 * n}"
            for n in range(120)
            for k in (1, 2)
        )
        post("write", "\n".join(lines).encode(), db="scada", precision="s", **login)

        def power(query, more="", **keys):
            private = server.replace("//", "//plant:${INFLUX}@")
            return read_power(f"{private}/query?db=scada{more}&q={query}", **keys)

        hourly = (
            "SELECT mean(kw) AS power_kw FROM meter WHERE turbine = 'T1' "
            "AND time >= '2024-01-01' AND time < '2024-01-02' GROUP BY time(1h)"
        )
        expected = [(101.5 + 4 * hour) / 1000 for hour in range(24)]
        csv = {"headers": {"Accept": "application/csv"}}
        for found in (power(hourly), power(hourly, "&epoch=ms"), power(hourly, **csv)):
            assert list(found) == pytest.approx(expected)
            assert str(found.index[0]) == "2024-01-01 00:00:00+00:00"

        each = "SELECT kw AS power_kw FROM meter GROUP BY turbine"
        summed = power(each, "&chunked=true&chunk_size=50", sum_over="turbine")
        assert list(summed) == pytest.approx([(300 + 2 * n) / 1000 for n in range(120)])
        for query, message in (
            (each, "cut the answer short"),
            ("SELECT kw FROM nothing", "finds no rows"),
            ("SELECT nonsense(kw) FROM meter", "refused the query"),
            ("SELEKT", "400 Bad Request .error parsing query"),
        ):
            with pytest.raises(InputError, match=message):
                power(query)
        address = f"{server}/query?db=scada&u=plant&q={hourly}&p="
        assert "24 intervals" in sumcast_here("inspect", address + "${INFLUX}").stdout
        said = refusal("inspect", address + "hunter2-wrong")
        assert "401" in said
        assert "hunter2" not in said
