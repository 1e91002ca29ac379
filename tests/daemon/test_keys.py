import os
import stat

import pytest
from zmq import curve_public
from zmq.auth import load_certificate

from leadline import Keys, LeadlineError, Publisher, Subscriber
from leadline.messages.keys import configured_keys, generate
from leadline.messages.transport import Receiver
from support import Process, free_address, plane_wave_block, run, wait_until


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("array", "daemon", "clients/operator", "stranger"):
        generate(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_keygen_writes_a_private_file_that_zeromq_reads_and_never_overwrites(tmp_path):
    assert run("leadline", "keygen", "keys/a.b", cwd=tmp_path, umask=0).returncode == 0
    secret_file = tmp_path / "keys/a.b.key_secret"
    assert stat.S_IMODE(secret_file.stat().st_mode) == 0o600
    public, secret = load_certificate(secret_file)
    assert load_certificate(tmp_path / "keys/a.b.key") == (public, None) == (curve_public(secret), None)
    again = run("leadline", "keygen", "keys/a.b", cwd=tmp_path)
    assert (again.returncode, load_certificate(secret_file)[1]) == (1, secret)
    assert "never overwritten" in again.stderr


def test_only_listed_keys_get_blocks_or_results(start, folder):
    rig = start("--key", "daemon.key_secret", "--allow", "clients", "--server-key", "array.key")
    operator = Keys("clients/operator.key_secret", server_keys="daemon.key")
    rig.connect(Keys("array.key_secret", allow="daemon.key"), operator)
    for address, server in ((rig.daemon.source, "array.key"), (rig.daemon.sink, "daemon.key")):
        for keys in (Keys("stranger.key_secret", server_keys=server), None):
            events = []
            with Receiver(
                address, [b""], keys, on_event=lambda _, event, seen=events: seen.append(event)
            ) as outsider:
                while not events:
                    assert outsider.receive(0.05) is None
                rig.ask()
                assert outsider.receive(0.1) is None
            assert events == ["refused"]
    assert rig.daemon.metric("leadline_keys_refused_total") >= 1
    assert (
        f"turned away the key {load_certificate('stranger.key')[0].decode()} from 127.0.0.1"
        in rig.daemon.stderr
    )
    flags = ("--sink", rig.daemon.sink, "--key", "clients/operator.key_secret", "--server-key", "daemon.key")
    with Process("leadline", "listen", *flags) as listen:
        listen.wait_until(lambda: rig.send() or "array #0" in listen.stdout)


def test_a_keyed_receiver_takes_nothing_from_an_impostor_and_recovers(folder):
    address, events = free_address(), []
    keys = Keys("daemon.key_secret", server_keys="array.key")
    with Receiver(address, [b""], keys, on_event=lambda _, event: events.append(event)) as receiver:
        for impostor in (None, Keys("stranger.key_secret", allow="daemon.key")):
            with Publisher(address, impostor) as publisher:
                assert receiver.receive(1.3) is None  # long enough for a retry
                assert not publisher.wait_for_subscriber(0)
        with Publisher(address, Keys("array.key_secret", allow="daemon.key")) as publisher:
            wait_until(lambda: publisher.send(plane_wave_block()) or receiver.receive(0.1))
    assert events == ["refused", "connected"]


def test_each_address_may_have_its_own_server_key(folder):
    addresses = [free_address(), free_address()]
    with (
        Publisher(addresses[0], Keys("array.key_secret", allow="daemon.key")) as one,
        Publisher(addresses[1], Keys("stranger.key_secret", allow="daemon.key")) as other,
        Receiver(addresses, [b""], Keys("daemon.key_secret", server_keys=["array.key", "stranger.key"])),
    ):
        wait_until(lambda: one.wait_for_subscriber(0) and other.wait_for_subscriber(0))


def test_the_settings_file_names_keys_relative_to_itself(folder):
    (folder / "leadline.toml").write_text('[keys]\nkey = "array.key_secret"\nallow = "clients"')
    os.chdir("clients")
    keys = configured_keys(folder / "leadline.toml", None, None, None)
    address = free_address()
    with (
        Publisher(address, keys) as publisher,
        Receiver(address, [b""], Keys("operator.key_secret", server_keys="../array.key")),
    ):
        wait_until(lambda: publisher.wait_for_subscriber(0))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_saved_on_windows_is_the_same_key(folder, encoding):
    (folder / "copy.key").write_text((folder / "daemon.key").read_text(), encoding, newline="\r\n")
    assert vars(Keys("array.key_secret", allow="copy.key")) == vars(
        Keys("array.key_secret", allow="daemon.key")
    )


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Publisher(free_address(), Keys("array.key_secret")), "no client is allowed"),
        (lambda: Subscriber(free_address(), keys=Keys("array.key_secret")), "--server-key must name"),
        (lambda: configured_keys(None, None, ["daemon.key"], None), "add --key"),
        (lambda: Keys("array.key"), "holds no secret-key"),
        (lambda: Keys("lost.key_secret"), "cannot read"),
        (lambda: Keys("array.key_secret", allow="empty"), "holds no .key file"),
        (lambda: Keys("array.key_secret", allow="damaged.key"), "damaged"),
    ],
)
def test_half_a_setup_fails_closed(folder, attempt, cause):
    (folder / "empty").mkdir()
    (folder / "damaged.key").write_text(f'curve\n    public-key = "{"#" * 40}"\n')
    with pytest.raises(LeadlineError, match=cause):
        attempt()
