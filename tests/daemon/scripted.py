"""`leadline` with a processor that misbehaves on request, as the real one cannot be made to."""

import os
import sys
import time
from pathlib import Path

from leadline import Result, cli


def wait_for_release():
    while not Path(os.environ["RELEASE_FILE"]).exists():
        time.sleep(0.02)


def kernels_are_cached():
    return "SLOW_COMPILE" not in os.environ


def prepare_kernels():
    if not kernels_are_cached():
        wait_for_release()


class Processor:
    """Reports its settings as the message. The stream's name says how it misbehaves."""

    def __init__(self, settings):
        self.settings = settings

    def process(self, block):
        if block.stream == "hang":
            wait_for_release()
        elif block.stream == "slow":
            time.sleep(0.01)
        return Result(
            stream=block.stream,
            seq=block.seq,
            time_ns=block.time_ns,
            sensors=block.sensors,
            frequency_hz=block.frequency_hz,
            status="no_detection",
            message=self.settings.model_dump_json(),
        )


if __name__ == "__main__":
    sys.modules["leadline.numerics.processor"] = sys.modules[__name__]
    cli.main()
