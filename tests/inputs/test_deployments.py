"""Recordings as recorders leave them: in many files, with gaps, and with times of their own."""

import json
import subprocess
import tarfile
import tracemalloc
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from inputs.deployments import NAMED, NOON_NS, SAMPLES, SHORT, bext, chunk, gather, guano, harp, seconds, wav
from inputs.forms import ARRAY, FLAGS, RATE_HZ, arrival, joined, read, samples_of, sio
from leadline import LeadlineError, Processor, blocks_of
from leadline.inputs.files.name_times import time_in_name
from leadline.inputs.files.names import natural_order
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import sources_of
from leadline.messages import wire
from support import run


def assert_is_whole(blocks, samples=SAMPLES):
    np.testing.assert_allclose(
        joined(blocks), joined(blocks_of(samples, **ARRAY | SHORT, sample_rate_hz=RATE_HZ)), atol=0.01
    )


@pytest.mark.parametrize("kind", [{}, {"frequency_hz": None, "band_hz": "100:180"}])
def test_consecutive_files_give_the_blocks_of_one(tmp_path, kind):
    for n, part in enumerate(np.split(SAMPLES, np.arange(1, 12) * 470), 1):
        wav(tmp_path / f"part{n}.wav", part)
    (tmp_path / "notes.txt").touch()
    (tmp_path / "._part1.wav").touch()
    settings = {key: value for key, value in (ARRAY | kind).items() if value}
    whole = joined(blocks_of(SAMPLES, **settings, sample_rate_hz=RATE_HZ))
    for names, told in (([tmp_path], "notes.txt"), (sorted(tmp_path.glob("part*")), "natural order")):
        said = []
        (source,) = sources_of(list(map(str, names)), ArraySettings(**settings, continuous=True), said.append)
        np.testing.assert_array_equal(joined(source.blocks(said.append, lambda _: None)), whole)
        assert told in said[0]


def test_a_gap_between_named_times_breaks_the_blocks_and_the_tracks(tmp_path):
    for name, part in zip(("c_120000", "b_120002", "a_120100"), np.split(SAMPLES, 3), strict=True):
        wav(tmp_path / f"{name.replace('_', '_20240501_')}.wav", part)
    blocks, said = gather(tmp_path, **NAMED)
    assert seconds(blocks) == [0, 1, 2, 3, 60, 61]
    assert [block.seq for block in blocks] == list(range(6))
    assert "a gap of 56 s after 4 s" in said
    assert "in the order of their times" in said
    processor = Processor()
    sent = (wire.decode_block(wire.encode_block(block)) for block in blocks)
    assert [processor.process(block).bearings[0].track for block in sent] == [0, 0, 0, 0, 1, 1]


def test_names_that_round_their_times_show_no_gap_and_a_drift_is_told(tmp_path):
    for n in range(4):
        wav(tmp_path / f"20240501_12000{int(1.5 * n)}.wav", SAMPLES[1500 * n :][:1500])
    blocks, said = gather(tmp_path, **NAMED)
    assert (seconds(blocks), said) == ([0, 1, 2, 3, 4, 5], "")
    assert "behind the count of samples" in gather(tmp_path, **NAMED, sample_rate_hz=800)[1]


def test_a_bad_file_in_a_deployment_loses_nothing_else(tmp_path):
    for second in (0, 2, 4, 6):
        wav(tmp_path / f"20240501_12000{second}.wav", SAMPLES[:2000], 2000 if second == 4 else RATE_HZ)
    (tmp_path / "20240501_120002.wav").write_bytes(b"RIFF")
    flags = ["--continuous", "--time-from-name", NAMED["time_from_name"], "--json"]
    done = run("leadline", "process", tmp_path, *FLAGS, *flags)
    assert [json.loads(line)["time_ns"] - NOON_NS for line in done.stdout.splitlines()] == [0, 6 * 10**9]
    assert done.returncode == 1
    assert "120002.wav is left out" in done.stderr
    assert "2000 against 1000 samples a second" in done.stderr


def test_one_start_time_is_shared_out_between_separate_files(tmp_path):
    files = [wav(tmp_path / f"{n}.wav", SAMPLES[:2000]) for n in range(3)]
    assert seconds(gather(*files, start_time="2024-05-01T12:00:00Z")[0]) == [0, 1, 2, 3, 4, 5]
    assert seconds(gather(*files)[0], 0) == [0, 1] * 3


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_files(tmp_path):
    def peak_bytes(files):
        (folder := tmp_path / str(files)).mkdir()
        for n in range(files):
            wav(folder / f"{n}.wav")
        (source,) = sources_of([str(folder)], ArraySettings(**ARRAY, continuous=True), pytest.fail)
        tracemalloc.start()
        assert sum(1 for _ in source.blocks(lambda _: None, lambda _: None))
        return (tracemalloc.get_traced_memory()[1], tracemalloc.stop())[0]

    assert peak_bytes(40) < peak_bytes(8) + SAMPLES.nbytes  # fewer files do not reach the steady size


@pytest.mark.parametrize(
    ("name", "form", "expected"),
    [
        ("SB_20240501_120000.wav", "%Y%m%d_%H%M%S", "2024-05-01T12:00:00"),
        ("67416073.240501120001.wav", "%y%m%d%H%M%S", "2024-05-01T12:00:01"),
        ("AMAR613.20240501T120000.250Z.wav", "%Y%m%dT%H%M%S.%fZ", "2024-05-01T12:00:00.25"),
        ("99992024122-1200.sio", "%Y%j-%H%M", "2024-05-01T12:00:00"),
        ("01MAY24 14.00+0200.wav", "%d%b%y %H.%M%z", "2024-05-01T12:00:00"),
        ("2024-05-01/1200.wav", "%Y-%m-%d/%H%M", "2024-05-01T12:00:00"),
    ],
)
def test_a_time_is_found_anywhere_in_a_name(name, form, expected):
    after = datetime.fromisoformat(expected) - datetime(2024, 5, 1, 12)
    assert (
        time_in_name(name, form, pytest.fail).time_ns == NOON_NS + after // timedelta(microseconds=1) * 1000
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"time_from_name": "%Y%m%d"}, "holds no time of the form"),
        ({"time_from_name": "%H%M%S"}, "needs a year and a day"),
        ({"time_from_name": "%Y%m%d%H%m"}, "%m comes twice"),
        ({"time_from_name": "%Y%d%"}, "is not among"),
        ({"time_from_name": "%Y%j", "start_time": "now"}, "not both"),
        ({"skip_s": 6}, "passes its end, which is at 6 s"),
    ],
)
def test_times_that_cannot_be_had_are_refused(tmp_path, settings, cause):
    with pytest.raises(ValueError, match=cause):
        gather(wav(tmp_path / "a.wav"), **settings)


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        ("wav", wav),
        ("npy", np.save),
        ("mat", lambda path, samples: scipy.io.savemat(path, {"y": samples})),
    ],
)
def test_a_file_for_each_channel_in_natural_order(tmp_path, suffix, save):
    samples = arrival(channels=12, length=3000)
    for n, channel in enumerate(samples.T, 1):
        save(tmp_path / f"H{n}.{suffix}", channel)
    blocks, said = gather(*sorted(tmp_path.iterdir()), file_per_channel=True, sample_rate_hz=RATE_HZ)
    np.testing.assert_array_equal(
        joined(blocks), joined(blocks_of(samples, **ARRAY | SHORT, sample_rate_hz=RATE_HZ))
    )
    assert f"H9.{suffix}, H10.{suffix}" in said
    with pytest.raises(LeadlineError, match="--file-per-channel"):
        gather(tmp_path / f"H1.{suffix}", sample_rate_hz=RATE_HZ)


def test_channels_of_unequal_length_are_warned_of_and_of_unequal_rate_refused(tmp_path):
    for n, channel in enumerate(SAMPLES.T):
        wav(tmp_path / f"{n}.wav", channel[: 2000 if n == 3 else None])
    blocks, said = gather(tmp_path, file_per_channel=True)
    assert "3.wav has 2000 samples" in said
    assert [(each.channel, each.cause) for each in Processor().process(blocks[4]).failed] == [(3, "silent")]
    wav(tmp_path / "3.wav", SAMPLES[:, 3], 2000)
    with pytest.raises(LeadlineError, match=r"3\.wav and 0\.wav .* 2000 against 1000 samples a second"):
        gather(tmp_path, file_per_channel=True)


def test_files_by_channel_and_by_time_are_repaired_as_one(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for second, part in zip((0, 3), np.split(SAMPLES, 2), strict=True):
        for n, channel in enumerate(part.T):
            wav(folder / f"ch{n}_20240501_12000{second}.wav", channel)
    flags = ["--continuous", "--file-per-channel", "--time-from-name", NAMED["time_from_name"], "--skip", 1]
    done = run("leadline", "repair", folder, tmp_path / "out.wav", *FLAGS, *flags, "--duration", 4)
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav", dtype="int16")[0], SAMPLES[1000:5000])


def test_a_part_keeps_its_times(tmp_path):
    blocks, _ = gather(wav(tmp_path / "a.wav"), skip_s=1.5, duration_s=3)
    assert seconds(blocks, 0) == [1.5, 2.5, 3.5]
    assert_is_whole(blocks, SAMPLES[1500:4500])


def test_pings_keep_their_clock_after_a_skip():
    sonar = {"spacing_m": 1, "sound_speed_m_s": 1500, "sample_rate_hz": RATE_HZ, "pulse": "lfm:100:300:0.1"}
    pings = list(blocks_of(SAMPLES, **sonar, ping_interval_s=1, first_ping_s=0.25, skip_s=2))
    assert seconds(pings, 0) == [2.25, 3.25, 4.25, 5.25]
    assert seconds(blocks_of(SAMPLES, **sonar, ping_interval_s=2, first_ping_s=-0.5), 0) == [0, 1.5, 3.5, 5.5]


def sigmf(folder, captures, **whole):
    SAMPLES.tofile(folder / whole.get("dataset", "a.sigmf-data"))
    whole |= {"datatype": "ri16_le", "num_channels": 8, "sample_rate": RATE_HZ}
    core = [{f"core:{key}": value for key, value in each.items()} for each in (whole, *captures)]
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": core[0], "captures": core[1:]}))
    return folder / "a.sigmf-meta"


def at(sample, clock=None, **more):
    return {"sample_start": sample, **({"datetime": f"2024-05-01T{clock}Z"} if clock else {}), **more}


@pytest.mark.parametrize(
    ("captures", "offset", "expected_s"),
    [
        ([at(2000, "12:00:00")], 0, [-2, -1, 0, 1, 2, 3]),
        ([at(9000, "12:00:00")], 8000, [-1, 0, 1, 2, 3, 4]),
        ([at(0, "12:00:00"), at(3000, "12:00:03")], 0, [0, 1, 2, 3, 4, 5]),
        ([at(0, "12:00:00"), at(3000, "13:00:00")], 0, [0, 1, 2, 3600, 3601, 3602]),
        ([at(0, "12:00:00"), at(3000, "12:00:03.5")], 0, [0, 1, 2, 3.5, 4.5, 5.5]),
        ([at(0), at(3000, "12:00:00")], 0, [-3, -2, -1, 0, 1, 2]),
        ([at(0, "12:00:00.0"), at(3000, global_index=3500)], 0, [0, 1, 2, 3.5, 4.5, 5.5]),
        ([at(0, "12:00:00"), at(3000, global_index=3500)], 0, [0, 1, 2, 3.5, 4.5, 5.5]),
    ],
)
def test_each_sigmf_capture_has_its_own_time(tmp_path, captures, offset, expected_s):
    assert seconds(gather(sigmf(tmp_path, captures, offset=offset))[0]) == expected_s


def test_a_sigmf_archive_may_name_its_dataset(tmp_path):
    meta = sigmf(tmp_path, [], dataset="raw.dat")
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for path in (meta, tmp_path / "raw.dat"):
            archive.add(path, f"a/{path.name}")
    assert_is_whole(gather(tmp_path / "a.sigmf")[0])


@pytest.mark.parametrize("version", [1, 2, ord("1")])
def test_a_duty_cycle_is_read_from_a_harp_chunk(tmp_path, version):
    blocks, said = gather(wav(tmp_path / "a.x.wav", before=harp(version)))
    assert seconds(blocks) == [0, 1, 2, 3, 900.25, 901.25]
    assert "a gap of 896.25 s" in said


def test_a_harps_32_bit_samples_are_integers_and_its_delays_are_named(tmp_path):
    path = wav(tmp_path / "a.x.wav", SAMPLES.astype("i4"), before=harp(2, delay_s=5e-5), subtype="PCM_32")
    path.write_bytes(path.read_bytes().replace(b"fmt \x10\0\0\0\1", b"fmt \x10\0\0\0\3"))
    said = []
    np.testing.assert_array_equal(samples_of(path, said.append), SAMPLES)
    assert "delays of up to 0.00035 s, which are not applied" in said[0]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("clock", "start_s"), [("12:00:07", 7), (None, 60)])
def test_a_sigmf_sidecar_and_its_wav_are_one_recording(tmp_path, continuous, clock, start_s):
    meta = sigmf(tmp_path, [at(0, clock, header_bytes=44)], dataset="take.wav")
    path = wav(tmp_path / "take.wav", after=guano("2024-05-01T12:01:00Z"))
    for names in ([tmp_path], [path, meta]):
        blocks, said = gather(*names, continuous=continuous)
        assert_is_whole(blocks)
        assert (seconds(blocks)[0], said) == (start_s, "")


@pytest.mark.parametrize(
    ("chunks", "start_ns", "told"),
    [
        (
            {"after": chunk(b"guan", b"GUANO|Version: 1.0\nTimestamp: 2024-05-01T14:00:00+02:00\n")},
            NOON_NS,
            "",
        ),
        ({"after": chunk(b"guan", b"GUANO|Version: 1.0\nTimestamp: 2024-05-01T14:00:00")}, 0, "has no zone"),
        ({"before": bext(b"12:00:00")}, 0, "bext chunk, 2024-05-01 12:00:00, has no zone"),
        ({"after": chunk(b"LIST", b"INFO" + chunk(b"ICRD", b"2024-05-01\0"))}, 0, "'2024-05-01' in its LIST"),
        ({"before": chunk(b"harp", b"short")}, 0, "harp chunk is damaged"),
    ],
)
def test_a_wavs_time_is_used_or_reported(tmp_path, chunks, start_ns, told):
    blocks, said = gather(wav(tmp_path / "a.wav", **chunks))
    assert blocks[0].time_ns == start_ns
    assert told in said
    assert bool(told) == bool(said)


@pytest.mark.parametrize(
    ("second", "expected_s"),
    [(bext(b"12:00:09", 43_209_500), [0, 1, 2, 9.5, 10.5, 11.5]), (bext(b"12:00:00"), [0, 1, 2, 3, 4, 5])],
)
def test_times_with_no_zone_still_show_a_gap_unless_they_are_copies(tmp_path, second, expected_s):
    wav(tmp_path / "1.wav", SAMPLES[:3000], before=bext(b"12:00:00", 43_200_000))
    wav(tmp_path / "2.wav", SAMPLES[3000:], before=second)
    assert seconds(gather(tmp_path, continuous=True, start_time="2024-05-01T12:00:00")[0]) == expected_s


def test_wavs_joined_end_to_end_are_all_read_from_a_file_or_a_pipe(tmp_path):
    parts = [
        wav(tmp_path / "p.wav", part, after=chunk(b"note", b"odd")).read_bytes()
        for part in np.split(SAMPLES, 3)
    ]
    other = wav(tmp_path / "p.wav", SAMPLES[:, :4]).read_bytes()
    (tmp_path / "a.wav").write_bytes(b"".join(parts) + other)
    blocks, said = gather(tmp_path / "a.wav")
    assert_is_whole(blocks)
    assert "3 WAVs joined" in said
    assert "has another format" in said
    with subprocess.Popen(["cat", tmp_path / "a.wav"], stdout=subprocess.PIPE) as cat:
        blocks, said = gather(f"/dev/fd/{cat.stdout.fileno()}")
    assert_is_whole(blocks)
    assert "has another format" in said


@pytest.mark.parametrize(("layout", "turn"), [("samples-by-channels", 1), ("channels-by-samples", -1)])
def test_plain_hdf5_has_the_layout_that_h5py_shows(tmp_path, layout, turn):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["other"], file["run/x"] = SAMPLES[::-1], SAMPLES.transpose((0, 1)[::turn])
        file["run/x"].attrs.update({"sample_freq": RATE_HZ, "start_time": "noon"})
    blocks, said = gather(tmp_path / "a.h5", variable="/run/x", layout=layout)
    assert_is_whole(blocks)
    assert "'run.x.start_time' is not used" in said


@pytest.mark.parametrize(("dtype", "told"), [(">i4", ""), ("<f4", "look like floats")])
def test_sio_is_read_as_integers_if_its_header_says_so(tmp_path, dtype, told):
    sio(dtype)(path := tmp_path / "a.sio", SAMPLES)
    with path.open("r+b") as file:
        file.seek(20)
        file.write(bytes(4))
    said = []
    assert_is_whole(read(path, said, **SHORT, sample_rate_hz=RATE_HZ))
    assert told in "".join(said)
    assert bool(told) == bool(said)


def test_natural_order_counts_numbers_and_ignores_case():
    assert natural_order(["b10", "B2", "a", "b02x", "10", "9"]) == ["9", "10", "a", "B2", "b02x", "b10"]
