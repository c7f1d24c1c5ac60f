"""The node's live page: its server as a process, and the page in real headless Chromium."""

import http.client
import socket
import time
from contextlib import closing
from dataclasses import replace

import pytest

from quad_sysid import api
from quad_sysid.errors import QuadSysidError
from quad_sysid.web.live import LivePage, model_state

WORDS = {"advice": "<img src=x onerror=alert(1)>", "excitation": "Started.", "link": "250 Hz"}
CALM = WORDS | {"link_ok": True, "failed": False, "settled": True}


@pytest.fixture
def live():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with closing(LivePage("127.0.0.1", port)) as page:
        page.port = port
        yield page


def status_of(live, method, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", live.port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_it_only_shows_and_only_to_this_computer(live):
    assert [status_of(live, "GET", path) for path in ("/", "/state", "/server.py")] == [
        200,
        200,
        404,
    ]
    assert {status_of(live, method, "/state") for method in ("POST", "PUT", "DELETE")} == {501}
    assert status_of(live, "GET", "/state", Host="example.com") == 403


def test_a_taken_port_is_named(live):
    with pytest.raises(QuadSysidError, match="already in use. Choose another web_port"):
        LivePage("127.0.0.1", live.port)


def shown(page, live, state):
    page.goto(live.url)
    for _ in range(100):
        live.show(state)
        time.sleep(0.2)
        if page.locator("#headline").inner_text() == "The model is whole":
            break


def test_a_whole_model_that_predicts_poorly_is_not_shown_as_good(browser, live, sample_ulog):
    page, model = browser.new_page(), api.identify(sample_ulog, mass=2.064)
    poor = replace(model, details=model.details | {"validation": {"roll": {"r2": 0.4}}})
    shown(page, live, model_state(poor) | CALM)
    assert page.get_attribute("#verdict", "class") == "caution"
    assert "predicts roll poorly" in page.inner_text("#advice")


def test_the_page_fits_a_phone_shows_text_as_text_and_says_when_it_is_stale(
    browser, live, sample_ulog
):
    from playwright.sync_api import expect

    page, faults = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda entry: "Security Policy" in entry.text and faults.append(entry.text))
    shown(page, live, model_state(api.identify(sample_ulog, mass=2.064)) | CALM)
    assert page.get_attribute("#verdict", "class") == "good"
    assert (
        page.locator("#advice").inner_text() == WORDS["advice"] and not page.locator("img").count()
    )
    assert page.locator("#motor_lag b").inner_text().startswith("46") and "±" in page.inner_text(
        "#inertia_xx"
    )
    assert page.locator("progress").count() == 4 and page.inner_text("#excitation") == "Started."
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    live.close()
    expect(page.locator("#headline")).to_have_text("No news from the node", timeout=30_000)
    assert not faults
