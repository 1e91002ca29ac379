import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import zmq

from leadline import LeadlineError, Publisher, Subscriber
from leadline.messages import wire
from leadline.messages.addresses import is_local
from leadline.messages.transport import Receiver, Sender
from leadline.messages.transport.inbox import Inbox
from leadline.messages.transport.sender import LIVE_BACKLOG, QUEUE_BYTES
from support import DEADLINE_S, free_address, plane_wave_block, wait_until

from .test_wire import RESULT


@pytest.fixture
def unbuffered_address(tmp_path, monkeypatch):
    """For counting what a sender holds. TCP would add the system's buffers, which grow to 36 MiB on Linux."""
    monkeypatch.chdir(tmp_path)
    return "ipc://queue"


def test_a_publisher_waits_for_a_subscriber_to_blocks_and_flushes_on_close():
    address = free_address()
    with Receiver(address, [b"truth/"]) as receiver:
        with Publisher(address) as publisher:
            assert not publisher.wait_for_subscriber(0.2)
            receiver.subscribe(b"blocks/array/")
            assert publisher.wait_for_subscriber(DEADLINE_S)
            for seq in range(5):
                publisher.send(plane_wave_block(seq=seq))
        assert [wire.decode_block(receiver.receive(DEADLINE_S)).seq for _ in range(5)] == [0, 1, 2, 3, 4]


def test_a_lossless_publisher_waits_for_a_slow_subscriber():
    address, payload = free_address(), bytes(2**22)

    def publish():
        with Publisher(address, lossless=True) as publisher:
            publisher.wait_for_subscriber()
            for seq in range(40):
                publisher.send_frames([b"blocks/%d" % seq, payload])

    with Receiver(address, [b""]) as receiver:
        thread = threading.Thread(target=publish, daemon=True)
        thread.start()
        thread.join(0.5)
        assert thread.is_alive()
        assert [receiver.receive(DEADLINE_S)[0] for _ in range(40)] == [b"blocks/%d" % n for n in range(40)]
        thread.join()


def test_a_stalled_subscriber_holds_up_no_one():
    address, payload = free_address(), bytes(2**17)
    with Sender(address) as sender, Receiver(address, [b"a"]), Receiver(address, [b"ab"]) as reader:
        wait_until(
            lambda: sender.wait_for_subscriber(b"ax") and (sender.send([b"ab"]) or reader.receive(0.1))
        )
        for _ in range(3 * LIVE_BACKLOG):
            sender.send([b"ab", payload])
            wait_until(lambda: reader.receive(DEADLINE_S) == [b"ab", payload])


def test_a_large_message_after_many_small_ones_still_arrives():
    address = free_address()
    with Sender(address) as sender, Receiver(address, [b""]) as receiver:
        sender.wait_for_subscriber(b"")
        for size_bytes in [1] * 100 + [2**24, 1]:
            sender.send([bytes(size_bytes)])
            assert receiver.receive(DEADLINE_S) == [bytes(size_bytes)]


def count_waiting(receiver, topic):
    return sum(frames[0] == topic for frames in iter(lambda: receiver.receive(0.5), None))


def keep_up_beside_a_stalled_subscriber(address, small_ones_first):
    """Checks that a reading subscriber loses nothing. Returns the bytes that were kept for a stalled one."""
    payload = bytes(2**22)
    with (
        Sender(address) as sender,
        Receiver(address, [b"a"], backlog=1) as stalled,
        Receiver(address, [b"ab", b"ready"]) as reader,
        ThreadPoolExecutor(1) as pool,
    ):
        assert sender.wait_for_subscriber(b"ax", DEADLINE_S)
        assert sender.wait_for_subscriber(b"ready", DEADLINE_S)
        for frames in [[b"ab", b""]] * small_ones_first + [[b"ab large", payload]] * 100:
            heard = pool.submit(reader.receive, 30)
            sender.send(frames)
            assert heard.result() == frames
        return count_waiting(stalled, b"ab large") * len(payload)


@pytest.fixture
def time_to_reconnect(monkeypatch):
    """The tests share their cores, so a subscriber may be slower than usual to come back."""
    monkeypatch.setattr("leadline.messages.transport.sender._RECONNECT_S", 2)


@pytest.mark.usefixtures("time_to_reconnect")
@pytest.mark.parametrize("small_ones_first", [0, 100])
def test_a_stalled_subscriber_is_kept_a_bounded_size(unbuffered_address, small_ones_first):
    assert keep_up_beside_a_stalled_subscriber(unbuffered_address, small_ones_first) < QUEUE_BYTES


@pytest.mark.usefixtures("time_to_reconnect")
def test_a_subscriber_that_joins_late_is_kept_no_more(unbuffered_address):
    frames = [b"a", bytes(2**22)]
    with Sender(unbuffered_address) as sender:
        sender.send(frames)
        with Receiver(unbuffered_address, [b"a"], backlog=1) as stalled:
            assert sender.wait_for_subscriber(b"a", DEADLINE_S)
            for _ in range(40):
                sender.send(frames)
            assert 0 < count_waiting(stalled, b"a") * 2**22 < QUEUE_BYTES
            sender.send([b"a"])
            assert stalled.receive(DEADLINE_S) == [b"a"]


@pytest.mark.parametrize("size_bytes", [2**14, 2**20])
def test_an_inbox_holds_its_bytes_whatever_the_size_of_a_message(unbuffered_address, size_bytes):
    limit_bytes, sent = 2**23, 0
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.sndhwm, publisher.xpub_nodrop, publisher.sndtimeo, publisher.linger = 1, True, 1000, 0
        publisher.bind(unbuffered_address)
        with Inbox(unbuffered_address, limit_bytes) as inbox:
            publisher.recv()
            with suppress(zmq.Again):
                while sent * size_bytes < 4 * limit_bytes:
                    publisher.send(sent.to_bytes(size_bytes))
                    sent += 1
            assert [int.from_bytes(inbox.receive(DEADLINE_S)[0]) for _ in range(sent)] == list(range(sent))
    assert 0.9 * limit_bytes < sent * size_bytes < 2 * limit_bytes


@pytest.mark.usefixtures("time_to_reconnect")
def test_a_reading_subscriber_loses_nothing_when_a_port_is_opened_again(caplog):
    keep_up_beside_a_stalled_subscriber(free_address(), small_ones_first=100)
    assert "opening it again" in caplog.text


def test_a_lossless_sender_waits_once_grown_messages_fill_its_bytes(unbuffered_address):
    large_bytes, sent = 2**24, []
    sizes = [1] * 20 + [large_bytes] * 12
    with (
        Sender(unbuffered_address, lossless=True) as sender,
        Receiver(unbuffered_address, [b""], backlog=1) as receiver,
    ):
        sender.wait_for_subscriber(b"")
        thread = threading.Thread(target=lambda: sent.extend(sender.send([bytes(size)]) for size in sizes))
        thread.start()
        assert [len(receiver.receive(DEADLINE_S)[0]) for _ in range(20)] == sizes[:20]
        thread.join(1)
        large_sent = len(sent) - 20
        assert [len(receiver.receive(DEADLINE_S)[0]) for _ in range(12)] == sizes[20:]
        thread.join()
    # One message passes the sender's limit. The receiver has one in its queue and one read in behind it.
    assert large_sent <= QUEUE_BYTES // large_bytes + 1 + 2


def test_a_subscriber_takes_its_streams_and_passes_over_rubbish(caplog):
    address = free_address()
    with Sender(address) as sender, Subscriber(address, "a") as subscriber:
        assert subscriber.receive(0) is None
        sender.wait_for_subscriber(b"bearings/")
        sender.send([b"bearings/a10/", b"another stream's"])
        sender.send([b"bearings/a/", b"\xc1"])
        sender.send(wire.encode_result(RESULT))
        assert next(iter(subscriber)).bearings == RESULT.bearings
    assert caplog.messages == ["passed over a message: the result is not valid MessagePack"]


def test_an_ipc_path_is_never_taken_from_its_owner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("kept")
    with Publisher("ipc://live"):
        for name in ("notes", "live"):
            with pytest.raises(LeadlineError, match="already in use"):
                Publisher(f"ipc://{name}")
    assert (tmp_path / "notes").read_text() == "kept"
    Publisher("ipc://live").close()


@pytest.mark.parametrize(
    "address", ["127.0.0.1:1", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://a:1", ""]
)
@pytest.mark.parametrize("kind", [Publisher, Subscriber])
def test_a_malformed_address_is_named(kind, address):
    with pytest.raises(LeadlineError, match="tcp://HOST:PORT"):
        kind(address)


def test_which_addresses_are_local():
    assert all(map(is_local, ["tcp://127.0.0.2:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc://x"]))
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://eth0:1"]))


def test_a_wide_bind_without_keys_is_warned_of(caplog, monkeypatch):
    Publisher(free_address()).close()
    assert not caplog.messages
    monkeypatch.setattr(
        "leadline.messages.transport.sender.is_local", lambda _: False
    )  # tests stay on loopback
    Publisher(free_address()).close()
    assert "open beyond this machine without keys" in caplog.text
