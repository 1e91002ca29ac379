"""Our commands as child processes that cannot outlive their parent.

Each child reads a pipe that only the parent holds. However the parent ends, even by SIGKILL, the system
closes the pipe and the child exits.
"""

import os
import subprocess
import sys
import tempfile
import threading
from importlib.metadata import entry_points
from typing import Self


class Child:
    """A console command of this installation, which runs until the `with` block is left."""

    def __init__(self, command: str, *arguments: str) -> None:
        self._command = command
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the child)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, command, *arguments],
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            # The settings and keys of a real deployment have no place here.
            env={name: value for name, value in os.environ.items() if not name.startswith("LEADLINE_")},
            start_new_session=True,  # Ctrl-C is for the parent alone, here and on Windows
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def exit_status(self) -> int | None:
        """None while it runs."""
        return self._process.poll()

    def last_words(self) -> str:
        """The last line that it wrote, less its own name. Only for a child that has ended."""
        self._output.seek(0)
        line = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        return line.removeprefix(f"{self._command}: ")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._output, self._process:
            self._process.kill()  # nothing of a demonstration is worth saving


def _exit_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(0)


if __name__ == "__main__":
    # On Windows a waiting read of standard input holds up every library that looks at it while loading.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_exit_with_parent, args=(pipe,), daemon=True).start()
    del sys.argv[0]
    entry_points(group="console_scripts")[sys.argv[0]].load()()
