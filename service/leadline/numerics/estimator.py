"""What the processor asks of the three estimators: at one frequency, in a band, and for pings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from leadline.numerics.array.geometry import Geometry
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.contacts import Contact, Wavefront


class Estimate(NamedTuple):
    contacts: list[Contact]
    beamwidth: float  # at the block's middle frequency
    remarks: list[str]
    fields: dict[str, Any]  # that only this kind of result has
    repair: Mapping[str, Any] = {}  # those of the repaired block, which a result has only with a contact
    is_learning: bool = False  # so that it cannot give contacts yet
    wavefronts: Sequence[Wavefront] = ()  # of the sources, strongest first


class Refusal(NamedTuple):
    """Why a block can have no estimate."""

    status: str
    remarks: list[str]


class Search(Protocol):
    """The work on one block."""

    geometry: Geometry
    remarks: list[str]  # on the block as it came

    def refusal(self, channels: int) -> Refusal | None:
        """If the block cannot be estimated with so many live channels."""

    def fit(self, live: Indices, calibration: Calibration) -> Regression | None:
        """Improve the model on these channels, and regress every channel on it if it can judge them.
        While the channels and their calibration stay as they are, the very same objects are given.
        """

    @property
    def is_settled(self) -> bool:
        """Whether another `fit` on the same channels would change nothing."""

    @property
    def may_learn_gains(self) -> bool:
        """Whether what the model leaves of its sources belongs to the channels."""

    @property
    def may_learn_noise(self) -> bool:
        """The same for the residual noise, if the model gives each channel its own."""

    def estimate(self) -> Estimate:
        """From the last fit, which the estimator then remembers."""


class Estimator(Protocol):
    """One stream's. It remembers the scene, so that each search starts where the last one ended."""

    def search(self, block: Any, screening: Screening) -> Search: ...


def too_few_channels(live: int, sensors: int) -> Refusal:
    return Refusal("too_few_channels", [f"{live} live channels of {sensors} cannot give a bearing"])


def gap_remarks(snapshots: int, usable: int) -> list[str]:
    if usable in (0, snapshots):
        return []
    return [f"{snapshots - usable} of {snapshots} snapshots are missing: a gap, or a frozen recorder"]
