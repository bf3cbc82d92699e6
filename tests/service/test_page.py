import dataclasses
import io
import json
import mimetypes
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import tiadc
from tiadc._core import Diagnostic

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser(tool):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"))


@pytest.fixture
def visit(browser):
    """Open a service's page. Any script error, dialog or request to another origin fails the test."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(60_000)

    def go(client, path="/"):
        def screen(route):
            if route.request.url.startswith(client.url + "/"):
                route.continue_()
            else:
                faults.append(route.request.url)
                route.abort()

        page.route(lambda url: not url.startswith(client.url + "/"), screen)
        page.goto(client.url + path)
        return page

    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "console", lambda message: "Content Security Policy" in message.text and faults.append(message.text)
    )
    yield go
    page.close()
    assert not faults


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return started.value.path()


def test_a_dropped_capture_is_calibrated_shown_and_downloaded(visit, serve, converter, tone):
    page = visit(serve(token="secret"))
    page.get_by_label("needs its token").fill("secret")
    page.get_by_role("button", name="Sign in").click()
    expect(page.locator("#no-history")).to_be_visible()
    page.locator("#serial").fill(MARKUP)
    dropped = page.evaluate_handle(
        "text => { const data = new DataTransfer(); data.items.add(new File([text], 'two.csv')); return data; }",
        "a,b\n" + "".join(f"{-value},{value}\n" for value in tone.samples),
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": dropped})
    expect(page.locator("#error")).to_contain_text("channel")

    page.get_by_label("Channel").fill("b")
    page.get_by_label("Sample rate").fill("5GHz")
    page.get_by_role("button", name="Calibrate again").click()
    expect(page.locator("#title")).to_contain_text(MARKUP)
    expect(page.locator("#spectra")).not_to_have_js_property("naturalWidth", 0)
    shown = [
        float(cell.split(" ± ")[0]) for cell in page.locator("#branches td:nth-child(4)").all_inner_texts()
    ]
    assert shown == pytest.approx(200 * np.array(converter.skews), abs=0.01)

    assert tiadc.Calibration.load(download(page, "Calibration file")).provenance["serial"] == MARKUP
    assert "Residual spur" in download(page, "Report").read_text(encoding="utf-8")
    page.get_by_text("FPGA options").click()
    page.get_by_label("Data bits").fill("14")
    archive = zipfile.ZipFile(io.BytesIO(download(page, "FPGA files").read_bytes()))
    assert archive.namelist()[0].endswith(".coe")
    assert json.loads(archive.read(archive.namelist()[1]))["data_bits"] == 14


def test_a_run_is_watched_cancelled_repeated_and_found_in_the_history(visit, serve, lab, stored, client):
    bench = lab()
    service = serve(benches=[bench.path])
    service.store(client.load(stored), serial="other")
    page = visit(service)
    page.locator("#serial").fill("SN-9")
    bench.hold(page.get_by_role("button", name="Start run").click)
    expect(page.locator("#step")).to_contain_text("SN-9: capturing")
    page.reload()
    with page.expect_response("**/cancel"):
        page.get_by_role("button", name="Cancel").click()
    bench.gate.set()
    expect(page.locator("#error")).to_contain_text("stopped")

    page.locator("#serial").fill("SN-9")
    page.get_by_role("button", name="Start run").click()
    expect(page.locator("#verdict")).to_contain_text("Pass")
    expect(page.locator("#history a")).to_have_count(2)
    page.get_by_label("Only this serial number").fill("other")
    expect(page.locator("#history a")).to_have_count(1)
    page.locator("#history a").click()
    expect(page.locator("#title")).to_contain_text("other")
    expect(page.locator("#verdict")).to_contain_text("No verdict")


def test_severe_diagnostics_come_first_and_notes_last(visit, client, stored):
    said = (Diagnostic.note("a", "Done."), Diagnostic.warning("b", "Noisy."), Diagnostic.severe("c", MARKUP))
    made = client.store(dataclasses.replace(client.load(stored), warnings=said))
    shown = visit(client, f"/#{made.id}").locator("#warnings p")
    expect(shown).to_have_text([f"Probably wrong: {MARKUP}", "Warning: Noisy.", "Note: Done."])
    assert len(set(shown.evaluate_all("all => all.map(each => getComputedStyle(each).backgroundColor)"))) == 3


def test_a_report_fits_a_narrow_window(visit, client, stored):
    page = visit(client, f"/v1/calibrations/{stored.id}/report")
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_the_manual_works_offline_and_takes_a_file(visit, serve, tone):
    mimetypes.add_type("text/plain", ".js")  # As Windows' registry may have it.
    page = visit(serve(), "/docs")
    page.get_by_text("Upload Capture").click()
    page.get_by_role("button", name="Try it out").click()
    text = "".join(f"{value}\n" for value in tone.samples).encode()
    page.set_input_files("input[type=file]", {"name": "a.csv", "mimeType": "text/csv", "buffer": text})
    with page.expect_response("**/v1/captures") as answered:
        page.get_by_role("button", name="Execute").click()
    assert answered.value.json()["samples"] == len(tone)
