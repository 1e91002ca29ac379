"""A process that answers quick blocks for the daemon.

Half of a quick block's time is spent in Python, so a second thread would gain nothing. The stream's processor
travels with each block. So any helper can serve any stream, and one that dies loses nothing.
"""

import ctypes
import gc
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from leadline.daemon.answer import Answer, answer
from leadline.model.kinds import AnyBlock
from leadline.numerics import tables

_PIPE_BYTES = 2**20  # room for a whole block, where the system allows it
_SHARED_BYTES = 2**26
_WEIGH_EVERY_S = 1.0
_PR_SET_PDEATHSIG = 1  # of linux/prctl.h


class Helper:
    def __init__(self) -> None:
        self.is_ready = False
        self._asked_s: float | None = time.monotonic()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of Ctrl-C: it ends when its input does
        )
        self._input, self._output = (
            cast(IO[bytes], self._process.stdin),
            cast(IO[bytes], self._process.stdout),
        )
        _widen(self._input, self._output)
        try:
            threading.Thread(target=self._await_start, name="helper", daemon=True).start()
        except RuntimeError:
            self.stop()
            raise

    @property
    def exit_status(self) -> int | None:
        return self._process.poll()

    @property
    def awaited_s(self) -> float:
        """For how long its start or its answer has been waited for."""
        asked_s = self._asked_s
        return 0.0 if asked_s is None else time.monotonic() - asked_s

    def ask(
        self, processor: bytes, block: AnyBlock, received_s: float, wants_repaired: bool
    ) -> tuple[bytes, Answer] | None:
        """The pickled processor after this block, and its answer. None if the helper failed."""
        request = processor, block, received_s, wants_repaired
        self._asked_s = time.monotonic()
        try:
            self._input.write(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
            self._input.flush()
            return cast(tuple[bytes, Answer] | None, pickle.load(self._output))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            return None
        finally:
            self._asked_s = None

    def stop(self) -> None:
        self.is_ready = False
        self._process.kill()
        self._process.wait()
        for pipe in (self._input, self._output):
            with suppress(OSError):
                pipe.close()

    def _await_start(self) -> None:
        with suppress(ValueError):  # it was stopped first
            if self._output.read(1):
                self._asked_s = None
                self.is_ready = True


def _widen(*pipes: IO[bytes]) -> None:
    """Not by Popen's `pipesize`, with which no helper starts where the system allows less."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            for pipe in pipes:
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def prepare() -> None:
    # Imported here, so that the daemon's ports are bound and signals are handled while numba loads.
    from threadpoolctl import threadpool_limits

    from leadline.numerics.processor import prepare_kernels

    prepare_kernels()
    threadpool_limits(1)  # our matrices are too small to gain from threads
    gc.freeze()  # or each full collection would pause to walk numba's objects


def _become_expendable() -> None:
    """Be the first that Linux kills for memory, and end with the daemon even if stopped or in a loop."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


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
    _become_expendable()
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    with suppress(EOFError, BrokenPipeError):
        _serve(sys.stdin.buffer, replies)
