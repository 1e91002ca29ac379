"""The signals that ask a program to stop."""

import signal

# Windows has no way to send SIGTERM: its service managers, and Ctrl-Break, send SIGBREAK.
TERMINATE = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGBREAK") if hasattr(signal, name))
ANY_STOP = (signal.SIGINT, *TERMINATE)
