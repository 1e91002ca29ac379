"""The page in headless Chromium: that on PATH, or the one that LEADLINE_TEST_CHROMIUM names."""

import contextlib
import itertools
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
from leadline.model.result import Echo, EchoMap, Location, Surface
from support import DEADLINE_S, Process, free_address, free_port, wait_until

CHROMIUM = (
    os.environ.get("LEADLINE_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
)
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="there is no chromium on PATH or in LEADLINE_TEST_CHROMIUM"
)
expect.set_options(timeout=1000 * DEADLINE_S)

# The values, across and up, at which a plot has its brightest yellow and its tracks' red.
FIND_COLOURS = """async (id) => {
    const canvas = document.getElementById(id);
    const axes = (await import("./static/axes.js")).axesOn(canvas);
    await new Promise(requestAnimationFrame);
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const found = { peak: [], track: [] };
    for (let at = 0; axes && at < data.length; at += 4) {
        const [red, green, blue] = data.subarray(at, at + 3);
        const [x, y] = [(at / 4) % width + 0.5, Math.floor(at / 4 / width) + 0.5];
        if (x < axes.right && y > axes.top && red > 200 && blue < 120 && (green > 200 || green < 60)) {
            found[green > 200 ? "peak" : "track"].push(axes.valuesAt(x, y));
        }
    }
    return found;
}"""

# The text that each canvas holds, with its place.
NOTE_LABELS = """
    window.labels = {};
    const { scale, fillText } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.scale = function (...factors) {
        labels[this.canvas.id] = [];
        scale.apply(this, factors);
    };
    CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
        labels[this.canvas.id].push({ text: String(text), x, y, width: this.measureText(text).width });
        fillText.call(this, text, x, y);
    };
"""
ANGLES_DEG = np.linspace(-90, 90, 361)


def peak_at(angle_deg):
    return np.where(np.abs(ANGLES_DEG - angle_deg) < 3, 0.0, -30.0)


def colours(page, plot, *wanted):
    """The places of each colour on the plot, once it has all that are wanted."""
    return wait_until(
        lambda: (found := page.evaluate(FIND_COLOURS, plot)) and all(map(found.get, wanted)) and found
    )


def labels(page, plot, pattern):
    """The plot's texts that match, once there are any."""

    def matching():
        return [each for each in page.evaluate("labels").get(plot, []) if re.fullmatch(pattern, each["text"])]

    return wait_until(matching)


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
        page.add_init_script(NOTE_LABELS)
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


@pytest.mark.slow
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
            expect(page.locator("#contacts td.true")).to_have_text("+25.00°")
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
    spectra = {"spectrum_db": peak_at(45), "raw_spectrum_db": peak_at(10)}
    for seq in range(6):  # a row each, and more than a pixel in all
        send(seq=seq, bearings=(Bearing(-45.0, 0.1, 0.0, 3),), **spectra)
        expect(page.locator("#block")).to_contain_text(f"Block {seq},")
    send(seq=6, status="no_detection")
    expect(page.locator("#messages")).to_have_text("Nothing detected.")
    page.reload()
    page.select_option("#span", "1 min")
    found = colours(page, "record", "peak", "track")
    assert [np.mean(found[name], axis=0)[0] for name in ("peak", "track")] == pytest.approx(
        [45, -45], abs=0.7
    )
    assert np.mean(colours(page, "raw-record", "peak")["peak"], axis=0)[0] == pytest.approx(10, abs=0.7)

    page.click("#pause")
    page.uncheck("#tracks")
    wait_until(lambda: not colours(page, "record")["track"])
    page.fill("#colour-high", "30")
    wait_until(lambda: not colours(page, "record")["peak"])
    page.click("#reset")
    assert colours(page, "record", "peak")["track"] == []


def test_a_page_that_has_had_no_answer_yet_does_not_blame_the_daemon(page, send):
    page.route("**/state?*", lambda route: None)  # held, as on a slow link
    page.add_init_script("performance.now = () => 0")  # and never for too long
    page.reload()
    page.select_option("#span", "5 min")
    assert page.locator("#condition").text_content() == "Connecting"
    assert page.locator("#notice").is_hidden()


def test_the_cursor_reads_bearing_and_power_and_a_drag_zooms_both_sides(page, send):
    send(spectrum_db=np.linspace(-18, 0, 361))
    expect(page.locator("#block")).to_contain_text("Block 0,")
    box = page.locator("#record").bounding_box()
    middle_x, y = box["x"] + labels(page, "record", "0°")[0]["x"], box["y"] + 100
    page.mouse.move(middle_x, y)
    assert labels(page, "beam", r".?0\.\d°  \u2212(9\.0|8\.9) dB")

    thirty_px = box["x"] + labels(page, "record", r"\+30°")[0]["x"] - middle_x
    page.mouse.move(middle_x + thirty_px, y)
    page.mouse.down()
    page.mouse.move(middle_x + 2 * thirty_px, y)
    page.mouse.up()
    limits_deg = [float(page.input_value(f"#bearing-{end}")) for end in ("low", "high")]
    assert limits_deg == pytest.approx([30, 60], abs=0.6)
    assert labels(page, "raw-beam", r"\+45°")


def test_a_paused_page_keeps_its_block_and_scrolls_back_to_an_earlier_one(page, send):
    send(seq=0, message="the first", level_db=np.full(20, -3.0))
    expect(page.locator("#block")).to_contain_text("Block 0,")
    page.wait_for_function("() => document.getElementById('time').min < -0.3")
    send(seq=1)
    expect(page.locator("#messages .earlier")).to_contain_text("ago: the first")
    page.click("#pause")
    send(seq=5)
    expect(page.locator("#gaps")).to_have_text("1 (3 missed)")
    assert page.locator("#block").text_content().startswith("Block 1,")

    page.press("#time", "Home")
    expect(page.locator("#messages .warning")).to_have_text("the first")
    expect(page.locator("#array .level").first).to_have_text("\u22123.0 dB")
    page.click("#pause")
    expect(page.locator("#block")).to_contain_text("Block 5,")


def test_a_band_shows_the_chosen_spectrum_with_aliases_messages_and_corrections(page, send):
    loud = Bearing(20.0, 0.0002, 0.0, 1, 9.0, (100, 500), (-10.0,) * 8)
    line = Bearing(-30.0, 0.1, -9.0, 2, 5.0, (400, 420), (-120.0, 42.0, -120.0), aliases_deg=(41.0,))
    remarks = ["the failed channels leave the live ones too far apart", "another"]
    channels = {
        "level_db": np.array([1.5, -15]),
        "gain_db": np.array([-1.25, 0]),
        "phase_deg": np.array([7.0, 0]),
    }
    send(
        band_hz=(100, 500),
        bearings=(line, loud),
        ambiguous=True,
        message="; ".join(remarks),
        spectrum_db=peak_at(20),
        sensors=2,
        failed=(FailedChannel(1, "weak"),),
        **channels,
    )
    expect(page.locator("#messages .warning")).to_have_text(remarks)
    expect(page.locator("#contacts td").nth(2)).to_have_text("<0.001°")
    rows = ["1", "\u221215.0 dB", "\u2013", "\u2013", "weak", "0", "+1.5 dB", "\u22121.3 dB", "+7°", ""]
    expect(page.locator("#array td:visible")).to_have_text(rows)
    assert labels(page, "beam", r"2\?")[0]["x"] > labels(page, "beam", "1")[0]["x"]

    expect(page.locator("#spectrum-title")).to_contain_text("track 1")
    page.get_by_text("or at +41.0°").click()
    expect(page.locator("#spectrum-title")).to_have_text("Spectrum of track 2, heard at 400\u2013420 Hz")
    assert labels(page, "spectrum", r"\+40")


def test_a_pings_maps_put_an_echo_at_its_range_and_bearing(page, send):
    power_db, raw_power_db = np.full((2, 100, 40), -40.0)
    power_db[30, 29:31] = raw_power_db[70, 9:11] = 0  # sines of 0.4 and -0.4
    echoes = (Echo(161.0, 23.6, 0.1, 0.1, 20.0, 77, -1.5), Echo(161.0, 30.0, 0.1, 0.1, 12.0, 78))
    send(echoes=echoes, map=EchoMap((100, 300), 0.8, power_db, raw_power_db))
    first_row = ["77", "161.0 m", "+23.60°", "0.10°", "+20 dB", "\u22121.5 m/s"]
    expect(page.locator("#contacts tr", has_text="77").locator("td")).to_have_text(first_row)
    for plot, place in (("map", [23.6, 161]), ("raw-map", [-23.6, 241])):
        assert np.mean(colours(page, plot, "peak")["peak"], axis=0) == pytest.approx(place, abs=0.7)
    left, right = labels(page, "map", "7[78]")
    assert right["x"] - left["x"] > 50  # each on its free side
    assert page.locator("#record").is_hidden()


def test_a_crowded_scene_hides_no_fault_warning_or_track_number(page, send):
    failed = [FailedChannel(3, "reversed"), *(FailedChannel(n, "silent") for n in range(100, 180))]
    bearings = [Bearing(float(n), 0.1, 0.0, 1234560 + n) for n in range(8)]
    send(sensors=256, ambiguous=True, bearings=bearings, failed=failed, spectrum_db=peak_at(4))
    expect(page.locator("#faults")).to_have_text("3 reversed; 100\u2013179 silent")
    expect(page.locator("#health")).to_have_text("175 of 256 in use")
    expect(page.locator("#count")).to_have_text("(8)")
    for shown in (page.locator("#faults"), page.locator("#messages li")):
        expect(shown).to_be_in_viewport()
    assert page.get_by_text("1234567").evaluate("cell => cell.scrollWidth <= cell.clientWidth")
    tags = sorted(labels(page, "beam", r"\d{7}"), key=lambda tag: tag["x"])
    assert len(tags) > 3
    assert all(b["x"] - a["x"] > a["width"] and a["y"] == b["y"] < 16 for a, b in itertools.pairwise(tags))


def test_streams_are_chosen_and_their_text_stays_text_on_a_phone(page, send):
    markup = "<b>bold</b>" + "long" * 40
    page.set_viewport_size({"width": 360, "height": 740})
    send(stream="aft", sensors=256, ambiguous=True, bearings=(Bearing(-12.345, 0.05, 3.0, 12345),))
    expect(page.locator("#contacts td:visible")).to_have_text(
        ["12345", "\u221212.35°", "0.050°", "+3.0 dB", "\u2013"]
    )
    expect(page.locator("#messages")).to_contain_text("Ambiguous")
    expect(page.locator("#array tr")).to_have_count(256)

    for seq in (0, 3):
        send(seq=seq, status="too_few_channels", message=markup, failed=(FailedChannel(2, markup),))
    page.select_option("#stream", "fore")
    expect(page.locator("#gaps")).to_have_text("1 (2 missed)")
    page.reload()
    expect(page.locator("#messages li")).to_have_text(["No estimate: too few channels.", markup])
    expect(page.locator("#array .failed .cause")).to_have_text(markup)
    assert page.locator("b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_place_is_circled_on_its_surface_and_the_repair_is_named(page, send):
    match = np.zeros((240, 64))
    match[58:62, 47:49] = 1
    surface = Surface((0, 12_000), 100, ((0, 1500),), match, match[::-1])
    repair = {"repaired_by": "completion", "warm": True, "rank": 5, "iterations": 2}
    send(locations=(Location(3000, 75, 80, 1.5, 0.97, 4),), surface=surface, **repair)
    expect(page.locator("#places td")).to_have_text(["4", "3000 ± 80 m", "75.0 ± 1.5 m", "0.97"])
    expect(page.locator("#messages")).to_contain_text("l1 completion: warm start, rank 5, 2 alternations")
    ours, plain = colours(page, "surface", "peak", "track"), colours(page, "raw-surface", "peak")
    assert np.mean(ours["peak"], axis=0) == pytest.approx((3, 75), rel=0.03)
    assert np.mean(plain["peak"], axis=0) == pytest.approx((9, 75), rel=0.03)
    send(seq=1)
    expect(page.locator("#surface")).to_be_hidden()
