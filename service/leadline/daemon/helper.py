"""A process that answers quick blocks for the daemon.

Half of a quick block's time is spent in Python, so a second thread would gain nothing. The stream's processor
travels with each block. So any helper can serve any stream, and one that dies loses nothing.
"""

import gc
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, cast

from leadline.daemon.answer import Answer, answer
from leadline.model.kinds import AnyBlock
from leadline.numerics import tables

_PIPE_BYTES = 2**20  # room for a whole block, where the system allows it
_SHARED_BYTES = 2**26
_WEIGH_EVERY_S = 1.0


class Helper:
    def __init__(self) -> None:
        self.is_ready = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pipesize=_PIPE_BYTES,
            start_new_session=True,  # out of reach of Ctrl-C: it ends when its input does
        )
        self._input, self._output = (
            cast(IO[bytes], self._process.stdin),
            cast(IO[bytes], self._process.stdout),
        )
        threading.Thread(target=self._await_start, name="helper", daemon=True).start()

    @property
    def exit_status(self) -> int | None:
        return self._process.poll()

    def ask(
        self, processor: bytes, block: AnyBlock, received_s: float, wants_repaired: bool
    ) -> tuple[bytes, Answer] | None:
        """The pickled processor after this block, and its answer. None if the helper failed."""
        request = processor, block, received_s, wants_repaired
        try:
            self._input.write(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
            self._input.flush()
            return cast(tuple[bytes, Answer] | None, pickle.load(self._output))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            return None

    def stop(self) -> None:
        self.is_ready = False
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._input.close()

    def _await_start(self) -> None:
        self.is_ready = bool(self._output.read(1))


def prepare() -> None:
    # Imported here, so that the daemon's ports are bound and signals are handled while numba loads.
    from threadpoolctl import threadpool_limits

    from leadline.numerics.processor import prepare_kernels

    prepare_kernels()
    threadpool_limits(1)  # our matrices are too small to gain from threads
    gc.freeze()  # or each full collection would pause to walk numba's objects


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    prepare()
    reply, weigh_at_s = b"!", 0.0
    while True:
        replies.write(reply)
        replies.flush()
        if time.monotonic() > weigh_at_s:
            weigh_at_s = time.monotonic() + _WEIGH_EVERY_S
            if tables.shared_bytes() > _SHARED_BYTES:
                tables.forget_shared()
        packed, block, received_s, wants_repaired = pickle.load(requests)
        try:
            found = answer(processor := pickle.loads(packed), block, received_s, wants_repaired)
            reply = pickle.dumps((pickle.dumps(processor, pickle.HIGHEST_PROTOCOL), found))
        except Exception:  # the daemon then tries the block itself, and logs what it raises
            reply = pickle.dumps(None)


if __name__ == "__main__":
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError, BrokenPipeError):
        _serve(sys.stdin.buffer, replies)
