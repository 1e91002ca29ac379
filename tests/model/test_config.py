import re

import pytest

from leadline import LeadlineError, Settings
from leadline.daemon.settings import ServeSettings
from leadline.inputs.settings import ArraySettings
from leadline.model import config
from leadline.model.config import load

TEXT = "# Île d'Elbe\n[processor]\nmax_sources = 3\nrefit = false\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "leadline.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(file, encoding, newline):
    file.write_text(TEXT, encoding, newline=newline)
    assert config.load(Settings, "processor", file) == Settings(max_sources=3, refit=False)


def test_flags_override_the_file_only_when_given(file):
    file.write_text(TEXT)
    loaded = config.load(Settings, "processor", file, max_sources=None, refit=True)
    assert loaded == Settings(max_sources=3, refit=True)


def test_a_list_setting_takes_one_value(file):
    file.write_text('[serve]\nsource = "tcp://127.0.0.1:1"\nshard = "1/2"')
    settings = config.load(ServeSettings, "serve", file, source=[])
    assert (settings.source, settings.shard) == (["tcp://127.0.0.1:1"], (1, 2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            b"[processor]\nmax_source = 3",
            "[processor] unknown key 'max_source' (did you mean 'max_sources'?)",
        ),
        (b"[procesor]", "unknown table 'procesor' (did you mean 'processor'?)"),
        (b"refit = false", "'refit' must stand under one of"),
        (b"[processor]\nsources = 99", "sources: should be less than or equal to 16, not 99"),
        (b"[processor]\nsources = true", "sources: should be a number, not true or false"),
        (b"[processor]\nsources = ", "not valid TOML"),
        ("[processor]\nsources =\u00a02".encode(), "(at line 2, column 10): 'sources =\\xa02'"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
        ("\n# Île".encode("cp1252"), "line 2: the text is not UTF-8"),
        (b"#" * (2**20 + 1), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_with_its_file(file, content, cause):
    file.write_bytes(content)
    with pytest.raises(LeadlineError, match=f"{re.escape(str(file))}.*{re.escape(cause)}"):
        config.load(Settings, "processor", file)


def test_a_bad_flag_is_not_blamed_on_the_file(file):
    file.write_text(TEXT)
    with pytest.raises(LeadlineError, match=r"^max_sources: "):
        config.load(Settings, "processor", file, max_sources=0)


def test_a_missing_file_is_named(file):
    with pytest.raises(LeadlineError, match=r"cannot read .* No such file"):
        config.load(Settings, "processor", file)


def test_a_flag_overrides_the_files_alternative_to_it(tmp_path):
    (path := tmp_path / "array.toml").write_text(
        "[array]\nspacing_m = 1\nsound_speed_m_s = 1500\nfrequency_hz = 600"
    )
    array = load(ArraySettings, "array", path, band_hz="200:900", positions_m="0,1,3")
    assert (array.band_hz, array.positions_m) == ((200, 900), (0, 1, 3))
    assert not array.frequency_hz
    assert not array.spacing_m
