"""HDF5 datasets whose values are not simply in their file."""

import os

import h5py
import numpy as np
import pytest

from inputs.forms import arrival, samples_of
from leadline import LeadlineError

SAMPLES = arrival(length=1000)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The recording's folder, seen from its parent, where other samples lie under the same names."""
    monkeypatch.chdir(tmp_path)
    (-SAMPLES).tofile("a.bin")
    plain(tmp_path / "0.h5", -SAMPLES)
    (tmp_path / "run").mkdir()
    return tmp_path / "run"


def plain(path, samples):
    with h5py.File(path, "a") as file:
        file["parts/x"] = samples


def virtual(folder, *pieces):
    """Each piece is its place, a file's name, the shape there, and the part that is taken."""
    layout = h5py.VirtualLayout(SAMPLES.shape, SAMPLES.dtype)
    for place, name, shape, taken in pieces:
        source = h5py.VirtualSource(name, "parts/x", shape)
        layout[place] = source if taken is None else source[taken]
    with h5py.File(folder / "all.h5", "a") as file:
        file.create_virtual_dataset("x", layout)
    return folder / "all.h5"


def whole(name):
    return np.s_[:], name, SAMPLES.shape, None


def external(folder, *pieces):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("x", SAMPLES.shape, SAMPLES.dtype, external=list(pieces))
        file["y"] = file["x"]
    return folder / "a.h5"


def test_a_virtual_dataset_joins_times_channels_and_parts_as_hdf5_does(run):
    plain(run / "0.h5", SAMPLES[:400])
    plain(run / "1.h5", SAMPLES[400:, 0])
    plain(run / "all.h5", SAMPLES[None])
    path = virtual(
        run,
        (np.s_[:400], "0.h5", (400, 8), None),
        (np.s_[400:, 0], "/moved/from/here/1.h5", (600,), None),
        (np.s_[400:, 1:7], ".", (1, 1000, 8), np.s_[0, 400:, 1:7]),
    )
    expected = SAMPLES.copy()
    expected[400:, 7] = 0
    np.testing.assert_array_equal(samples_of(path, variable="x"), expected)


def test_external_storage_is_read_from_beside_its_file(run):
    (run / "a.bin").write_bytes(b"head" + SAMPLES[:300].tobytes())
    SAMPLES[300:].tofile(run / "b.bin")
    external(run, ("a.bin", 4, SAMPLES[:300].nbytes), ("b.bin", 0, h5py.h5f.UNLIMITED))
    np.testing.assert_array_equal(samples_of("run/a.h5", variable="x"), SAMPLES)


@pytest.mark.parametrize("way", ["relative", "absolute", "symbolic"])
@pytest.mark.parametrize("name", ["0.h5", "a.bin"])
def test_no_link_is_followed_out_of_the_folder(run, way, name):
    (run / "link").symlink_to(run.parent / name)
    target = {"relative": f"../{name}", "absolute": str(run.parent / name), "symbolic": "link"}[way]
    path = virtual(run, whole(target)) if name == "0.h5" else external(run, (target, 0, SAMPLES.nbytes))
    with pytest.raises(LeadlineError, match=r"(virtual|external).*outside the file's own folder"):
        samples_of(path, variable="x")


def linked(path):
    with h5py.File(path, "w") as file:
        file["parts"] = h5py.ExternalLink("../0.h5", "parts")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "'0.h5', is not beside the file"),
        (lambda path: plain(path, SAMPLES[:900]), "does not have the shape"),
        (lambda path: (plain(path, SAMPLES), os.truncate(path, 9000)), "in '0.h5', .* damaged or cut off"),
        (linked, "only a link"),
    ],
)
def test_a_source_that_cannot_be_had_is_named_and_never_read_as_zeros(run, make, cause):
    make(run / "0.h5")
    with pytest.raises(LeadlineError, match=cause):
        samples_of(virtual(run, whole("0.h5")))


def test_interleaved_sources_are_refused(run):
    plain(run / "0.h5", SAMPLES[:, ::2])
    with pytest.raises(LeadlineError, match="virtual dataset interleaves"):
        samples_of(virtual(run, (np.s_[:, ::2], "0.h5", (1000, 4), None)))


def test_external_storage_that_is_cut_off_is_not_read_as_zeros(run):
    SAMPLES[:900].tofile(run / "a.bin")
    with pytest.raises(LeadlineError, match=r"external storage, 'a\.bin', is cut off"):
        samples_of(external(run, ("a.bin", 0, h5py.h5f.UNLIMITED)), variable="x")


def test_links_and_growing_datasets_are_named(run):
    linked(run / "a.h5")
    layout = h5py.VirtualLayout(SAMPLES.shape, "i2", maxshape=(None, 8))
    source = h5py.VirtualSource("0.h5", "x", SAMPLES.shape, maxshape=(None, 8))
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(run / "a.h5", "a") as file:
        file.create_virtual_dataset("x", layout)
    said = []
    with pytest.raises(LeadlineError, match="found none"):
        samples_of(run / "a.h5", warn=said.append)
    assert "'parts' is an external link to '../0.h5'" in said[0]
    assert "'x' is a virtual dataset of unlimited size" in said[1]


def test_a_missing_filter_is_named_unless_it_was_never_applied(run):
    with h5py.File(run / "a.h5", "w") as file:
        for name, skipped_filters in (("packed", 0), ("plain", 1)):
            dataset = file.create_dataset(
                name, SAMPLES.shape, "i2", chunks=SAMPLES.shape, compression=32001, allow_unknown_filter=True
            )
            dataset.id.write_direct_chunk((0, 0), SAMPLES.tobytes(), skipped_filters)
    with pytest.raises(LeadlineError, match=r"filter 32001 \(Blosc\), which is not installed"):
        samples_of(run / "a.h5", variable="packed")
    np.testing.assert_array_equal(samples_of(run / "a.h5", variable="plain"), SAMPLES)
