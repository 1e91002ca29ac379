"""The estimator at one frequency: a block's contacts, its spectra and its repair."""

import math
from typing import Any

from leadline.model.block import Block
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import geometry_of
from leadline.numerics.array.steering import Indices
from leadline.numerics.channels.calibration import Calibration
from leadline.numerics.channels.regression import Regression
from leadline.numerics.channels.screen import Screening
from leadline.numerics.channels.wiring import wiring_remark
from leadline.numerics.completion.repair import Repairer
from leadline.numerics.contacts import Contact
from leadline.numerics.estimator import Estimate, Refusal, gap_remarks, too_few_channels
from leadline.numerics.narrowband.arrivals import arrivals_of
from leadline.numerics.narrowband.clutter import ClutterFilter
from leadline.numerics.narrowband.effort import UNFINISHED, Effort
from leadline.numerics.narrowband.frequencies import at_own_frequencies
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.observation import Screened
from leadline.numerics.narrowband.polarity import regression_of
from leadline.numerics.narrowband.polish import Polished, polish
from leadline.numerics.narrowband.search import Start, padded, pruned, search
from leadline.numerics.narrowband.sources import measured_wavefronts
from leadline.numerics.narrowband.spectrum import spectra_db
from leadline.numerics.narrowband.subspace import at_completion_sines, strongest_wavefront
from leadline.numerics.reporting import CROWDED
from leadline.numerics.simd.tiles import amplified

FEWEST_SNAPSHOTS = 8  # fewer cannot tell an arrival from noise, nor give it an honest deviation
TRANSPOSED = 4  # sensors for each snapshot
SPARE_TERMS = 6  # beyond the contacts to report, for waves that have a width and for clutter
WIRING_BLOCKS = 16  # between checks of the wiring, while the gains are steady


class NarrowbandEstimator:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.repairer, self.start = settings, Repairer(settings), Start()
        self.clutter = ClutterFilter()
        self._wiring, self._blocks_to_check = "", 0

    def search(self, block: Block, screening: Screening) -> "NarrowbandSearch":
        start, self.start = self.start, Start()  # a block that is refused leaves nothing to start from
        return NarrowbandSearch(self, start, block, screening)

    def wiring(self, model: Model, has_restarted: bool) -> str:
        """What is wrong with the wiring, if anything."""
        self._blocks_to_check -= 1
        if not model.waves:
            self._wiring, self._blocks_to_check = "", 0
        elif self._blocks_to_check < 0 or has_restarted or self._wiring:
            self._wiring = wiring_remark(
                strongest_wavefront(model), model.observed.live, model.observed.geometry
            )
            self._blocks_to_check = WIRING_BLOCKS
        return self._wiring


class NarrowbandSearch:
    def __init__(
        self, estimator: NarrowbandEstimator, start: Start, block: Block, screening: Screening
    ) -> None:
        self._estimator, self._settings, self._block = estimator, estimator.settings, block
        self._start = start
        self._model: Model | None = None
        self.is_settled = self.may_learn_gains = self.may_learn_noise = False
        self.geometry = geometry_of(block.channel_positions_m, block.sound_speed_m_s / block.frequency_hz)
        tiles = amplified(screening.tiles, 10 ** (-screening.level_db / 20))
        rate = self._settings.false_alarm_rate
        self._screened = Screened(tiles, screening.usable, self.geometry, rate, Effort())
        self.remarks = _remarks_on(block, screening)

    def refusal(self, channels: int) -> Refusal | None:
        sensors, sources, snapshots = self._block.sensors, self._settings.sources, self._screened.snapshots
        if channels and snapshots < FEWEST_SNAPSHOTS:
            reason = f"an estimate needs {FEWEST_SNAPSHOTS} usable snapshots, not {snapshots}"
            return Refusal("too_few_snapshots", [reason])
        if not (most := capacity(channels, sensors)):
            return too_few_channels(channels, sensors)
        if sources and sources > most:
            reason = (
                f"{sources} sources are asked for, but {channels} live channels of {sensors} can carry {most}"
            )
            return Refusal("too_few_channels", [reason])
        return None

    def fit(self, live: Indices, calibration: Calibration) -> Regression:
        last = self._model
        if not last or live is not last.observed.live or calibration is not last.observed.calibration:
            wanted = max(self._settings.max_sources, self._settings.sources or 0) + SPARE_TERMS
            self._most = min(wanted, capacity(len(live), self._block.sensors))
            start = Start.after(last) if last else self._start
            self._steps = search(self._screened, live, calibration, start, self._start.waves, self._most)
            self._has_restarted = bool(last)
        following = next(self._steps, None)
        self._model = model = following or last
        assert model
        self.is_settled = following is None
        # In an ocean a source has more paths than are fitted, and gains would flatten its wavefront.
        self.may_learn_gains = self.is_settled and _has_channels_to_spare(model) and not self._block.ocean
        # Missing paths make fringes along the array, which would pass for noisy channels.
        self.may_learn_noise = self.is_settled or bool(model.waves and not model.lacks_paths)
        return model.regression if self.is_settled else regression_of(model, self._start.waves)

    def estimate(self) -> Estimate:
        assert self._model
        self._estimator.start = Start.after(self._model)  # unpruned, or each block would grow it again
        model = padded(
            pruned(self._model, self._start.waves, self._most), self._settings.sources or 0, self._most
        )
        wiring = "" if self._block.ocean else self._estimator.wiring(model, self._has_restarted)
        contacts: list[Contact] = []
        remarks: list[str] = []
        repaired: dict[str, Any] = {}
        if model.waves:
            polished = polish(model)
            repair = self._estimator.repairer.repair(
                model, polished, self._start.waves, self._block.samples.dtype
            )
            if repair.row_space is not None:
                polished = at_completion_sines(polished, repair.row_space, self.geometry)
            contacts, remarks = self._contacts(model, polished)
            remarks += self._crowding(self._model, len(contacts))
            repaired = repair.fields()
        else:
            self._estimator.clutter.passed([], model)  # so that its memory ages
        if wiring:
            remarks.append(wiring)
            contacts = [each._replace(std=math.hypot(each.std, self.geometry.beamwidth)) for each in contacts]
        if self._screened.effort.ran_out:
            remarks.insert(0, UNFINISHED)
        wavefronts = []
        if self._block.ocean:
            wavefronts = measured_wavefronts(model, self._block.frequency_hz, bool(contacts))
        return Estimate(
            contacts, self.geometry.beamwidth, remarks, spectra_db(model), repaired, wavefronts=wavefronts
        )

    def _contacts(self, model: Model, polished: Polished) -> tuple[list[Contact], list[str]]:
        every = arrivals_of(model, polished)
        arrivals = self._estimator.clutter.passed(every, model)
        if len(arrivals) < (self._settings.sources or 0):
            arrivals = every
        if arrivals and self._block.bin_frequencies_hz:
            return at_own_frequencies(arrivals, polished, self._block)
        return [arrival.contact for arrival in arrivals], []

    def _crowding(self, model: Model, contacts: int) -> list[str]:
        live, terms = len(model.observed.live), len(model.terms.owners)
        is_full = terms == self._most and model.peak.nats > 2 * model.observed.wave_price
        if is_full and not self._settings.sources:
            if terms > self._settings.max_sources:
                return [CROWDED]
            return [f"{live} live channels hear more arrivals than the {terms} they can fit"]
        if 2 * contacts > live:  # noise then has too few dimensions of its own to be told by
            return [f"{live} live channels are few for {contacts} arrivals: some may be false"]
        return []


def capacity(live: int, sensors: int) -> int:
    """The most terms that the live channels can carry, leaving some over to tell noise by."""
    return 0 if live < min(4, sensors - 1) else max(0, min(2 * live // 3, live - 2, sensors // 2))


def _has_channels_to_spare(model: Model) -> bool:
    """With more terms for its channels, or a background on very few, gains could make any model fit."""
    unknowns = len(model.terms.owners) + (1 if model.powers is None else 3)
    return len(model.observed.live) >= 2 * unknowns


def _remarks_on(block: Block, screening: Screening) -> list[str]:
    snapshots, sensors = block.samples.shape
    remarks = gap_remarks(snapshots, screening.usable)
    if not screening.has_changed and screening.usable > 1:
        remarks = ["the snapshots never change: a noise-free tone, or a frozen recorder"]
    if sensors >= TRANSPOSED * snapshots:
        remarks.append(f"the block has {snapshots} snapshots of {sensors} sensors: is the matrix transposed?")
    return remarks
