import csv
import io
import json

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from rich.console import Console

from leadline import Bearing, FailedChannel, LeadlineError, Result, Settings
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
from leadline.jobs.analysis import Analysis
from leadline.messages import wire
from leadline.report.plot import Plot
from leadline.report.printing import Printer
from leadline.report.repaired import RepairedFiles
from leadline.report.summary import Summary
from support import run


def result(seq=0, **fields):
    usual = {"stream": "bow", "time_ns": seq * 10**9, "sensors": 8, "frequency_hz": 750.0, "status": "ok"}
    return Result(seq=seq, **usual | fields)


def test_csv_has_a_row_for_each_bearing_and_no_formula(capsys):
    printer = Printer("csv")
    printer.add('=cmd,"x".wav', result(bearings=(Bearing(-6.5, 0.1, 2, 0), Bearing(3, 0.2, 1, 1))))
    printer.add("b.wav", result(1, stream="-1", status="no_detection", failed=(FailedChannel(3, "loud"),)))
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [(row["file"], row["stream"], row["time"], row["angle_deg"], row["failed"]) for row in rows] == [
        ('\'=cmd,"x".wav', "bow", "0.0", "-6.5", ""),
        ('\'=cmd,"x".wav', "bow", "0.0", "3", ""),
        ("b.wav", "'-1", "1.0", "", "3:loud"),
    ]


def test_json_is_the_wire_map_with_the_file(capsys):
    Printer("json").add("é\udcff.wav", result())
    assert json.loads(capsys.readouterr().out) == {"file": "é\udcff.wav"} | wire.result_map(result())


def test_the_summary_keeps_the_long_track_among_thousands_of_brief_ones():
    summary, console = Summary(), Console(file=io.StringIO(), width=100)
    for seq in range(5000):
        bearings = (Bearing(seq / 100, 0.1, -3, 0), Bearing(-40, 1, -20, seq + 1))
        summary.add("a.wav", result(seq, bearings=bearings, failed=(FailedChannel(2, "weak"),) * (seq < 7)))
    summary.show(console)
    lines = [" ".join(line.split()) for line in console.file.getvalue().splitlines()]
    assert "5001 tracks, of which the longest 12:" in lines
    assert "0 5000 0.000 s 4999.000 s +0.00° +49.99° -3.0 dB" in lines
    assert lines[-3:] == ["7 of 8 channels healthy throughout", "channel cause blocks", "2 weak 7 of 5000"]


def test_the_summary_marks_tracks_that_may_be_aliases():
    summary, console = Summary(), Console(file=io.StringIO())
    for seq in range(2):
        summary.add("a.wav", result(seq, bearings=(Bearing(5, 0.1, 0, 0),), ambiguous=seq == 0))
    summary.show(console)
    assert "1 track (may be aliases)" in console.file.getvalue().splitlines()


def test_a_plot_with_no_estimate_says_so_and_numbers_only_real_channels(tmp_path):
    plot = Plot(tmp_path / "out.png")
    failed = tuple(FailedChannel(channel, "silent") for channel in range(8))
    plot.add("a.wav", result(status="too_few_channels", failed=failed))
    record, health = plot.figure().axes[:2]
    assert [text.get_text() for text in record.texts] == ["No block gave an estimate"]
    assert health.collections[0].get_label() == "silent: channels 0-7"
    assert list(health.get_yticks()) == list(range(8))


def test_a_long_plot_is_bounded_and_still_shows_one_bad_block(tmp_path):
    plot = Plot(tmp_path / "out.png")
    for seq in range(5000):
        spectrum_db = np.where(np.arange(181) == 120, 0.0, -20) if seq else np.empty(0)
        plot.add(
            "a.wav", result(seq, spectrum_db=spectrum_db, failed=(FailedChannel(6, "loud"),) * (seq == 2501))
        )
    record, health = plot.figure().axes[:2]
    beams = record.images[0].get_array()
    assert beams.shape[1] <= 600
    assert np.linspace(-90, 90, len(beams))[beams[:, 9].argmax()] == 30
    (loud,) = health.collections
    assert loud.get_label() == "loud: channel 6"
    assert loud.get_paths()[0].vertices[:4].mean(axis=0) == pytest.approx((2501 / 60, 6), rel=0.01)
    assert record.get_xlabel() == "Minutes from the start"
    assert record.get_xlim() == pytest.approx((0, 5000 / 60))


@pytest.mark.parametrize("channel", [300, 301])
def test_one_failure_in_one_block_of_a_large_array_reaches_the_picture(channel, tmp_path):
    plot = Plot(tmp_path / "out.png")
    for seq in range(600):
        plot.add(
            "a.wav", result(seq, sensors=512, failed=(FailedChannel(channel, "loud"),) * (seq == channel))
        )
    canvas = FigureCanvasAgg(figure := plot.figure())
    canvas.draw()
    left, bottom, right, top = figure.axes[1].bbox.extents.astype(int)
    inside = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right].astype(int)
    assert (inside[..., 0] - inside[..., 2] > 100).any()  # orange


def test_blocks_that_are_not_evenly_timed_are_plotted_by_count(tmp_path):
    plot = Plot(tmp_path / "out.png")
    for seq in (0, 1, 2, 0, 1):
        plot.add("a.wav", result(seq))
    assert plot.figure().axes[0].get_xlabel() == "Blocks"


def test_repaired_snapshots_get_a_file_for_each_stream_and_are_whole_at_every_block(tmp_path):
    block = np.arange(40).reshape(5, 8) * 1j
    files = RepairedFiles(tmp_path / "out.npy", ["a.wav"], by_input=False, overwrite=False)
    for count in range(1, 30):
        files.add("a.wav", result(completed=np.asfortranarray(block)))
        np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.tile(block, (count, 1)))
    files.add("a.wav", result(stream="stern", completed=block))
    files.add("a.wav", result(stream="stern", completed=block[:, :4]))
    shapes = {path.name: np.load(path).shape for path in tmp_path.iterdir()}
    assert shapes == {"out.bow.npy": (145, 8), "out.stern.npy": (5, 8), "out.stern.2.npy": (5, 4)}


def test_repaired_snapshots_never_replace_an_input(tmp_path):
    with pytest.raises(LeadlineError, match="is an input"):
        RepairedFiles(tmp_path / "raw.npy", [str(tmp_path / "." / "raw.npy")], by_input=False, overwrite=True)


def test_the_time_axis_ends_with_the_recording(tmp_path):
    path, plot = tmp_path / "sea.wav", Plot(tmp_path / "out.png")
    run("leadline-sim", "--wav", path, "--seconds", 41)
    array = ArraySettings(spacing_m=1, sound_speed_m_s=1500, frequency_hz=750, window=1000)
    for each in Analysis(Settings()).results(Source.of(str(path), array), print, lambda _: None):
        plot.add(path.name, each)
    record, health = plot.figure().axes[:2]
    assert record.get_xlim() == health.get_xlim() == pytest.approx((0, 41))
    assert 37.5 < max(record.lines[0].get_xdata()) < 41
