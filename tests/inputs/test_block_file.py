from pathlib import Path

import numpy as np
import pytest

from leadline import LeadlineError
from leadline.inputs.files.block_file import BlockWriter
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
from leadline.messages import wire
from support import plane_wave_block

VERSION_1 = Path(__file__).with_name("version-1.leadline")  # never to be rewritten


def write(path, seqs, **options):
    with BlockWriter(path, **options) as writer:
        for seq in seqs:
            writer.write(wire.encode_block(plane_wave_block(sensors=4, snapshots=2, seed=seq, seq=seq)))


def replay(path):
    warnings = []
    return list(Source.of(str(path), ArraySettings()).blocks(warnings.append, lambda share: None)), warnings


def test_a_file_of_version_1_opens():
    blocks, warnings = replay(VERSION_1)
    assert not warnings
    assert [(b.stream, b.seq, b.time_ns, b.dead, b.samples.dtype) for b in blocks] == [
        ("bow", 7, 1_714_564_800_000_000_000, (2,), np.complex64),
        ("stern", 0, 0, (), np.complex128),
    ]
    for block in blocks:
        assert (block.frequency_hz, block.spacing_m, block.sound_speed_m_s) == (750, 1, 1500)
        np.testing.assert_array_equal(block.samples, np.arange(64).reshape(16, 4) * (1 - 2j))


def test_cut_anywhere_it_gives_every_whole_block_and_can_be_added_to(tmp_path):
    path = tmp_path / "run.leadline"
    write(path, range(3))
    data = path.read_bytes()
    entry_bytes = (len(data) - 12) // 3
    for size in range(0, len(data), 7):
        whole, torn = divmod(max(size - 12, 0), entry_bytes)
        path.write_bytes(data[:size])
        if whole:
            blocks, warnings = replay(path)
            assert ([block.seq for block in blocks], len(warnings)) == (list(range(whole)), bool(torn))
        write(path, [8, 9], append=True)
        assert [block.seq for block in replay(path)[0]] == [*range(whole), 8, 9]


def test_damage_costs_only_the_block_that_it_hits(tmp_path):
    path = tmp_path / "run.leadline"
    write(path, range(3))
    data = path.read_bytes()
    entry_bytes = (len(data) - 12) // 3
    for position in range(12 + entry_bytes, 12 + 2 * entry_bytes):
        path.write_bytes(data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :])
        blocks, warnings = replay(path)
        assert ([block.seq for block in blocks], len(warnings)) == ([0, 2], 1)


def test_nothing_is_overwritten(tmp_path):
    path = tmp_path / "thesis.txt"
    path.write_text("years of work")
    with pytest.raises(LeadlineError, match="--append"):
        write(path, [0])
    with pytest.raises(LeadlineError, match="left alone"):
        write(path, [0], append=True)
    assert path.read_text() == "years of work"


def test_a_later_version_is_named(tmp_path):
    (tmp_path / "next.leadline").write_bytes(b"LEADLINE\x02\0\0\0" + bytes(100))
    with pytest.raises(LeadlineError, match="format version 2"):
        replay(tmp_path / "next.leadline")
