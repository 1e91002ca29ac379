"""Every ZeroMQ socket is made here: a `Sender` binds and a `Receiver` connects."""

from leadline.messages.transport.receiver import Receiver
from leadline.messages.transport.sender import Sender

__all__ = ["Receiver", "Sender"]
