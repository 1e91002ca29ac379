"""On PYTHONPATH, this takes from a Linux process what Windows lacks."""

import asyncio
import signal
import socket
import sys
from functools import partial


class ProactorLike(asyncio.SelectorEventLoop):
    """Windows' default loop takes no signals, and cannot watch a socket for others."""

    def _refuse(self, *_):
        raise NotImplementedError

    add_signal_handler = remove_signal_handler = add_reader = _refuse


asyncio.DefaultEventLoopPolicy._loop_factory = ProactorLike
signal.SIGBREAK = signal.SIGUSR1
socket.socketpair = partial(socket.socketpair, socket.AF_UNIX)
del socket.AF_UNIX, signal.SIGHUP, signal.SIGPIPE, signal.SIGQUIT, signal.SIGALRM
sys.modules.update(termios=None, pty=None)
