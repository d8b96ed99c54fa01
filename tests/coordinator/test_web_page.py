"""The status page of a real coordinator process, in real Chromium."""

from contextlib import contextmanager

import numpy as np
import pytest

from sumcast import __version__
from sumcast_coordinator.web.access import TOKEN_VARIABLE
from tests.support.browser import chromium, watched_page
from tests.support.deployment import COORDINATOR, Deployment, read_rows
from tests.support.stored_issues import GROUP, PLANTS, enrolled, store_issue, store_output

TOKEN = "0123456789abcdef"
REFRESH_MS = 5000


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def running(nodes, token=""):
    with Deployment(nodes.root) as deployment:
        deployment.start_coordinator(env={TOKEN_VARIABLE: token})
        (entry,) = deployment.wait(lambda: deployment.logged(COORDINATOR, "serving http"))
        yield deployment, entry["url"]


def heights(shape):
    points = shape.get_attribute("points").split()
    return np.array([float(point.split(",")[1]) for point in points[::2]])


def test_the_page_follows_a_coordinator_from_before_its_first_issue_to_its_end(browser, tmp_path):
    nodes = enrolled(tmp_path)
    page, problems = watched_page(browser, http_credentials={"username": "", "password": TOKEN})
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.clock.install()
    with running(nodes, TOKEN) as (deployment, url):
        page.goto(url)
        page.get_by_text("0 of 6 online").wait_for()
        assert page.get_by_text("No issue yet").count() == 2
        assert page.is_hidden("#warnings")

        issue = store_issue(nodes, "day-ahead", notes=["<u>note"])
        store_issue(nodes, "intraday")
        page.clock.fast_forward(REFRESH_MS)
        page.wait_for_selector("#intraday .band")
        # The line and both edges of the band are the stored values on one downward scale.
        shapes = (page.locator(f"#day-ahead svg .{kind}") for kind in ("forecast", "band"))
        drawn = np.concatenate([heights(shape) for shape in shapes])
        low, _, high = issue.quantiles[0].T
        stored = np.concatenate([issue.forecast[0], high, low[::-1]])
        assert np.corrcoef(drawn, stored)[0, 1] == pytest.approx(-1)

        assert page.inner_text("#health") == f"{page.locator('#alarms li').count()} alarms"
        assert "20 Oct 2025, 12:00 estimates 10 MW" in page.inner_text("#alarms")

        # Two days on, that issue has been measured, but for a gap of two hours.
        start = int(issue.times[0])
        actual = np.r_[
            store_output(nodes, start, start + 10 * 3600),
            store_output(nodes, start + 12 * 3600, start + 86400),
        ]
        store_issue(nodes, "intraday", "2025-10-22T00:00:00Z")
        page.clock.fast_forward(REFRESH_MS)
        page.get_by_text("22 intervals scored").wait_for()
        lines = page.locator("#past-day-ahead polyline.actual").all()
        assert len(lines) == 2
        drawn = np.concatenate([heights(line) for line in lines])
        assert np.corrcoef(drawn, actual)[0, 1] == pytest.approx(-1)
        error = np.delete(issue.forecast[0], [10, 11]) - actual
        shown = page.locator("#past-day-ahead .scores b").all_text_contents()
        assert shown[:2] == [f"{np.sqrt(np.mean(error**2)):.3g} MW", f"{error.mean():+.2g} MW"]

        page.select_option("#group", GROUP)
        page.wait_for_selector("#day-ahead polyline.base", state="detached")
        page.hover("#day-ahead svg", position={"x": 52, "y": 100})
        shown = float(page.inner_text("#day-ahead .key .forecast b"))
        assert shown == pytest.approx(issue.forecast[1, 0], abs=0.01)

        with page.expect_download() as download:
            page.click("#csv")
        assert {row["node"] for row in read_rows(download.value.path().read_text())} == {
            f"'{GROUP}"
        }

        assert page.text_content("#day-ahead svg title") == f"Day-ahead forecast of {GROUP}"
        assert set(page.locator("#plants b").all_text_contents()) == set(PLANTS)
        assert page.inner_text("h1") == "<u>coast"
        assert page.inner_text("#version") == __version__
        assert all("<u>note" in page.inner_text(part) for part in ("#warnings", "#runs"))
        assert page.locator("u, img").count() == 0
        assert all(address.startswith(url) for address in asked)
        assert not problems

        assert deployment.stop(COORDINATOR) == 0
        page.clock.fast_forward(REFRESH_MS)
        page.get_by_text("Cannot reach the coordinator").wait_for()


def test_a_thousand_plants_fit_on_a_phone_and_can_be_searched(browser, tmp_path):
    plants = [f"plant-{k:03}" for k in range(999)] + ["W" * 64]
    nodes = enrolled(tmp_path, plants, resolution="1d", day_ahead={"quantiles": []}, intraday=None)
    store_issue(nodes, "day-ahead")
    page, problems = watched_page(browser, viewport={"width": 390, "height": 800})
    with running(nodes) as (_, url):
        page.goto(url)
        page.get_by_text("0 of 1,000 online").wait_for()
        width, height = page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]")
        assert width <= 390
        assert height < 2000
        assert (
            page.locator("#charts figure").count() == page.locator("polyline.forecast").count() == 1
        )
        page.fill("#search", "PLANT-77")
        assert page.locator("#plants b").all_text_contents() == plants[770:780]
        assert not problems
