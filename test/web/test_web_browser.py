"""The page in real headless Chromium."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from playwright.sync_api import expect

from quad_sysid.export import FORMATS, export_model
from quad_sysid.files.result_file import parse_result
from quad_sysid.files.vehicle_file import parse_vehicle
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import HOVER
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.simulation.writers import ulog_bytes, write_bag

MARKUP_NAME = "<img src=x onerror=alert(1)>&amp;$é.ulg"
expect.set_options(timeout=60_000)


@pytest.fixture
def page(browser, server):
    """Fails the test on a script error, a CSP violation or a request to anywhere else."""
    page, faults, urls = browser.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda entry: "Security Policy" in entry.text and faults.append(entry.text))
    page.on("request", lambda request: urls.append(request.url))
    page.goto(server.origin)
    yield page
    page.close()
    assert not faults
    assert all(url.startswith((f"{server.origin}/", "data:", "blob:")) for url in urls)
    assert not list(server.scratch.iterdir())


@pytest.fixture(scope="module")
def hover_topics():
    return Simulator(plan=HOVER).record(9.0)


def choose(page, selector, name, content):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    page.set_input_files(selector, file)


def identify(page):
    page.click("#fit")
    expect(page.locator("#progress")).to_be_empty()
    expect(page.locator("#fit-messages")).to_be_empty(timeout=1)
    return page.frame_locator("#report")


def download(page, file_name):
    with page.expect_download() as started:
        page.get_by_role("button", name=file_name).click()
    assert started.value.suggested_filename == file_name
    return Path(started.value.path()).read_text()


def drag(page, lane, from_share, to_share):
    lane.hover()  # scrolls to it and waits until it is still
    box = lane.bounding_box()
    y = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + from_share * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + to_share * box["width"], y, steps=3)
    page.mouse.up()


def test_upload_read_change_a_window_and_export(page, sample_ulog):
    choose(page, "#log-files", MARKUP_NAME, sample_ulog.read_bytes())
    expect(page.locator("#logs b")).to_have_text(MARKUP_NAME)
    expect(page.locator("#top-view .number")).to_have_text(["1", "2", "3", "4"])
    front_right = page.locator("#top-view > g").first
    assert front_right.get_attribute("transform") == "translate(108 -108)"
    assert front_right.get_attribute("class") == "ccw"
    page.fill("#mass", str(X500.vehicle.mass))
    report = identify(page)
    expect(report.locator("#inertia_xx .status")).to_have_text("identified")
    shown = float(report.locator("#inertia_xx td").first.inner_text().split()[0])
    assert shown == pytest.approx(X500.inertia_kg_m2[0], rel=0.05)
    expect(report.locator("main > p").first).to_contain_text(MARKUP_NAME)
    assert page.locator("img[src=x]").count() == report.locator("img[src=x]").count() == 0
    automatic = json.loads(download(page, "result.json"))

    # The log runs from 10 to 42 s. Draw a window, move it, then pull its end.
    lane = page.locator(".lane[data-part=thrust]")
    drag(page, lane, 0.1, 0.3)
    drag(page, lane, 0.2, 0.25)
    drag(page, lane, 0.35, 0.4)
    expect(page.locator("#stale")).to_be_visible()
    identify(page)
    expect(page.locator("#stale")).to_be_hidden()
    start_s, end_s = pytest.approx(14.8, abs=0.1), pytest.approx(22.8, abs=0.1)
    window = {"log": MARKUP_NAME, "start": start_s, "end": end_s}
    assert yaml.safe_load(download(page, "windows.yaml")) == {"thrust": [window]}
    used, chosen = (lane.locator(box).bounding_box() for box in (".used", ".window"))
    assert used["width"] == pytest.approx(chosen["width"], rel=0.25)

    model = parse_result(download(page, "result.json"), "result.json")
    assert model.require("thrust_curve") != automatic["parameters"]["thrust_curve"]["value"]
    for format_name, file_name in FORMATS.items():
        assert download(page, file_name) == export_model(model, format_name).text
    assert "Held-out prediction" in download(page, "report.html")


def test_placeholders_stay_marked_and_refusals_are_in_words(page, hover_topics):
    rotors = [
        replace(rotor, position=tuple(round(value / 0.174) for value in rotor.position))
        for rotor in X500.vehicle.rotors
    ]
    stock = replace(X500.vehicle, rotors=tuple(rotors))
    choose(page, "#log-files", "stock.ulg", ulog_bytes(hover_topics, stock))
    marked = page.locator("input.placeholder")
    expect(marked).to_have_count(8)
    page.fill("#mass", "2")
    page.select_option("#frame", "flu")
    page.locator("#rotors input").first.fill("0.9")
    expect(marked).to_have_count(7)
    identify(page)
    saved = parse_vehicle(yaml.safe_load(download(page, "vehicle.yaml")), "vehicle.yaml")
    assert saved.placeholder_geometry
    assert saved.positions_frd_m[0].tolist() == [0.9, 1, 0]
    rotorpy = page.locator("#exports article").first
    expect(rotorpy).to_contain_text("inertia_xx is unidentified")
    expect(rotorpy.locator("button")).to_have_count(0)
    page.fill("#arm", "0.25")
    page.click("#scale")
    expect(page.locator("#placeholder-note")).to_be_hidden()


def test_a_drop_of_a_bag_folder_a_vehicle_file_and_a_non_log(page, hover_topics, tmp_path):
    write_bag(tmp_path / "bag", hover_topics)
    (tmp_path / "x500.yaml").write_text(json.dumps(X500.vehicle.to_dict()))
    (tmp_path / MARKUP_NAME).write_text("hello")
    # Only the browser's own protocol can drop a folder.
    browser_input = page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, tmp_path.iterdir())), "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        event = {"type": step, "x": 300, "y": 200, "data": data}
        browser_input.send("Input.dispatchDragEvent", event)
    expect(page.locator("#logs b")).to_have_text("bag")
    expect(page.locator("#mass")).to_have_value(str(X500.vehicle.mass))
    expect(page.locator("#log-messages")).to_contain_text(f"{MARKUP_NAME}: not a log that we know")
    page.locator("#logs button").click()
    expect(page.locator("#fit")).to_be_disabled()
