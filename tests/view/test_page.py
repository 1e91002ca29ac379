"""The page in headless Chromium: that on PATH, or the one that LEADLINE_TEST_CHROMIUM names."""

import contextlib
import os
import re
import shutil
import signal

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from leadline import Bearing, FailedChannel, Result
from leadline.messages import wire
from leadline.messages.transport import Sender
from support import DEADLINE_S, Process, free_address, free_port

CHROMIUM = (
    os.environ.get("LEADLINE_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
)
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="there is no chromium on PATH or in LEADLINE_TEST_CHROMIUM"
)
expect.set_options(timeout=1000 * DEADLINE_S)

# Across the record, from 0 at its left edge to 1 at its right: where its yellow and its track's red lie.
FIND_COLOURS = """async () => {
    const { Axes } = await import("./static/axes.js");
    const canvas = document.getElementById("record");
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const copy = canvas.cloneNode();
    Object.defineProperty(copy, "clientWidth", { value: canvas.clientWidth });
    const axes = new Axes(copy, 90, { top: 0, bottom: 0 });
    const found = { peak: [], track: [] };
    for (let at = 0; at < data.length; at += 4) {
        const [red, green, blue] = data.subarray(at, at + 3);
        const place = ((at / 4) % width + 0.5 - axes.left) / axes.width;
        if (place < 1 && red > 220 && blue < 120) found[green > 200 ? "peak" : "track"].push(place);
    }
    return found.peak.length && found.track.length && found;
}"""

NOTE_LABELS = """() => {
    window.labels = new Set();
    CanvasRenderingContext2D.prototype.fillText = (text) => labels.add(text);
}"""


@pytest.fixture(scope="module")
def browser():
    flags = ["--disable-gpu", "--disable-quic"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=flags) as browser,
    ):
        yield browser


@pytest.fixture
def page(browser):
    """A laptop's page, on which no script may fail."""
    errors = []
    with browser.new_page(viewport={"width": 1366, "height": 700}) as page:
        page.set_default_timeout(1000 * DEADLINE_S)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert errors == []


@contextlib.contextmanager
def viewing(port, *flags):
    with Process("leadline", "view", "--http", f"127.0.0.1:{port}", *flags) as view:
        view.wait_for("the operator's page is at")
        yield view


@pytest.fixture
def send(page):
    """Opens the page on a view whose daemon is the test itself."""
    address, port = free_address(), free_port()
    with contextlib.closing(Sender(address)) as daemon, viewing(port, "--source", address):
        daemon.wait_for_subscriber(wire.topic(wire.BEARINGS))
        page.goto(f"http://127.0.0.1:{port}/")
        usual = {"stream": "fore", "seq": 0, "time_ns": 0, "sensors": 20, "frequency_hz": 750, "status": "ok"}
        yield lambda **fields: daemon.send(wire.encode_result(Result(**usual | fields)))


def test_a_watch_with_the_real_simulator_and_daemon(page):
    blocks, bearings, port = free_address(), free_address(), free_port()
    view_flags = ["--source", bearings, "--truth", blocks]
    condition = page.locator("#condition")
    with contextlib.ExitStack() as running:
        view = running.enter_context(viewing(port, *view_flags))
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#notice")).to_contain_text(f"Trying to connect to {bearings}")

        serve = ["serve", "--source", blocks, "--sink", bearings, "--http", f"127.0.0.1:{free_port()}"]
        daemon = running.enter_context(Process("leadline", *serve))
        with Process("leadline-sim", "--sink", blocks, "--angle", 25, "--fail", 7, "--start-block", 5):
            expect(condition).to_have_text("Live")
            expect(page.locator("#contacts td:nth-child(2)")).to_have_text(re.compile(r"\+(24\.9|25\.0)\d°"))
            expect(page.locator("#contacts td.truth")).to_have_text("+25.00°")
            expect(page.locator("#array .failed .number")).to_have_text("7")
            expect(page.locator("#array .failed .cause")).to_have_text("silent")
            expect(page.locator("#health")).to_have_text("19 of 20 in use")
        expect(condition).to_have_text("Array silent")
        expect(page.locator("#notice")).to_contain_text("Stale: the last result came")

        daemon.stop(signal.SIGKILL)
        expect(condition).to_have_text("Daemon lost")

        view.popen.send_signal(signal.SIGSTOP)  # requests then hang, which is harder to notice than a refusal
        expect(condition).to_have_text("Connection lost")
        view.stop(signal.SIGKILL)
        running.enter_context(viewing(port, *view_flags))
        expect(condition).to_have_text("No daemon")


def test_a_new_page_draws_the_history_at_the_right_bearings(page, send):
    spectrum_db = np.where(np.abs(np.linspace(-90, 90, 361) - 45) < 3, 0.0, -30.0)
    for seq in range(6):  # a row each, and more than a pixel in all
        send(seq=seq, spectrum_db=spectrum_db, bearings=(Bearing(-45.0, 0.1, 0.0, 3),))
        expect(page.locator("#block")).to_contain_text(f"Block {seq},")
    send(seq=6, status="no_detection")
    expect(page.locator("#remark")).to_have_text("Nothing detected.")
    page.reload()
    page.select_option("#span", "5 min")
    found = page.wait_for_function(FIND_COLOURS).json_value()
    assert np.mean(found["peak"]) == pytest.approx(0.75, abs=0.005)
    assert np.mean(found["track"]) == pytest.approx(0.25, abs=0.005)


def test_a_page_that_has_had_no_answer_yet_does_not_blame_the_daemon(page, send):
    page.route("**/state?*", lambda route: None)  # held, as on a slow link
    page.add_init_script("performance.now = () => 0")  # and never for too long
    page.reload()
    page.select_option("#span", "5 min")
    assert page.locator("#condition").text_content() == "Connecting"
    assert page.locator("#notice").is_hidden()


def test_the_cursor_reads_bearing_and_power(page, send):
    send(spectrum_db=np.linspace(-18, 0, 361))
    expect(page.locator("#block")).to_contain_text("Block 0,")
    page.evaluate(NOTE_LABELS)
    page.hover("#record")
    page.wait_for_function("() => [...labels].some((label) => /^.0\\.\\d°$/.test(label))")
    page.wait_for_function("() => labels.has('\u22129.0 dB') || labels.has('\u22128.9 dB')")


def test_a_crowded_scene_hides_no_fault_warning_or_track_number(page, send):
    failed = [FailedChannel(3, "reversed"), *(FailedChannel(n, "silent") for n in range(100, 180))]
    bearings = [Bearing(float(n), 0.1, 0.0, 1234560 + n) for n in range(8)]
    send(sensors=256, ambiguous=True, bearings=bearings, failed=failed)
    expect(page.locator("#array .failed .number")).to_have_text(["100\u2013179", "3"])
    expect(page.locator("#health")).to_have_text("175 of 256 in use")
    expect(page.locator("#count")).to_have_text("(8)")
    for shown in (page.get_by_text("reversed"), page.locator("#remark")):
        expect(shown).to_be_in_viewport()
    assert page.get_by_text("1234567").evaluate("cell => cell.scrollWidth <= cell.clientWidth")


def test_streams_are_chosen_and_their_text_stays_text_on_a_phone(page, send):
    markup = "<b>bold</b>" + "long" * 40
    page.set_viewport_size({"width": 360, "height": 740})
    send(stream="aft", sensors=256, ambiguous=True, bearings=(Bearing(-12.345, 0.05, 3.0, 12345),))
    expect(page.locator("#contacts td:visible")).to_have_text(["12345", "\u221212.35°", "0.050°", "+3.0 dB"])
    expect(page.locator("#remark")).to_contain_text("Ambiguous")
    expect(page.locator("#array li")).to_have_count(256)

    for seq in (0, 3):
        send(seq=seq, status="too_few_channels", message=markup, failed=(FailedChannel(2, markup),))
    page.select_option("#stream", "fore")
    expect(page.locator("#gaps")).to_have_text("1 (2 missed)")
    page.reload()
    expect(page.locator("#remark")).to_have_text(f"No estimate: {markup}")
    expect(page.locator("#array .failed .cause")).to_have_text(markup)
    assert page.locator("b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
