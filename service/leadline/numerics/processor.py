"""One stream's chain, for any kind of block: screen, estimate, judge the channels, report, track, locate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.kinds import AnyBlock
from leadline.model.ping import Ping
from leadline.model.result import Result, result_of
from leadline.model.settings import Settings
from leadline.numerics.array.subarray import subarray_of
from leadline.numerics.channels.review import ChannelReview
from leadline.numerics.estimator import Estimator
from leadline.numerics.narrowband.estimator import NarrowbandEstimator
from leadline.numerics.reporting import listing, report
from leadline.numerics.simd import cache
from leadline.numerics.stream import Stream


class Processor:
    """Turns one stream's blocks into results, each block starting from what the last one found."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._streams: dict[type[AnyBlock], Stream] = {}

    def process(self, block: AnyBlock) -> Result:
        stream = self._stream_of(block)
        stream.advance(block)

        screening = stream.screen.apply(block)
        search = stream.estimator.search(block, screening)
        review = ChannelReview(search, screening, stream.health, stream.calibration)
        if refusal := search.refusal(len(review.live)):
            failed = stream.health.update(screening, review.verdicts, review.live)
            remarks = refusal.remarks + search.remarks
            return result_of(block, failed, refusal.status, remarks, level_db=screening.levels_db())

        # A model shows which channels are wrong, and better channels give a better model.
        # Each side has a limit on its changes.
        while review.revise(search.fit(review.live, review.calibration)) or not search.is_settled:
            pass
        failed = stream.health.update(screening, review.verdicts, review.live)
        stream.calibration = review.learnt

        estimate = search.estimate()  # at one frequency, with the repaired block
        subarray = subarray_of(search.geometry, review.live)
        found = report(block, estimate.contacts, subarray, review.phase_variance, self.settings)
        tracks = stream.tracker.identify(found.contacts, estimate.beamwidth)
        located = stream.locate(block, estimate.wavefronts)
        remarks = search.remarks + review.remarks() + estimate.remarks + found.remarks + located.remarks
        is_detected = found.contacts or located.fields.get("locations")

        return result_of(
            block,
            failed | located.failed,
            "learning" if estimate.is_learning else "ok" if is_detected else "no_detection",
            list(dict.fromkeys(remarks)),
            ambiguous=found.is_ambiguous,
            level_db=screening.levels_db(),
            **stream.calibration.fields(has_delays=isinstance(block, Band)),
            **listing(block, found, tracks, stream.clock.is_timed),
            **estimate.fields,
            **located.fields,
            **(estimate.repair if found.contacts else {}),
        )

    def _stream_of(self, block: AnyBlock) -> Stream:
        kind = type(block)
        if kind not in self._streams:
            self._streams[kind] = Stream(partial(_estimator_for(block), self.settings))
        return self._streams[kind]


def _estimator_for(block: AnyBlock) -> Callable[[Settings], Estimator]:
    """Each is imported only if it is needed, since that slows the start."""
    if isinstance(block, Ping):
        from leadline.numerics.echoes.estimator import PingEstimator

        return PingEstimator
    if isinstance(block, Band):
        from leadline.numerics.band.estimator import BandEstimator

        return BandEstimator
    return NarrowbandEstimator


def kernels_are_cached() -> bool:
    """Whether `prepare_kernels` will load the kernels from disk rather than compile them."""
    return cache.is_complete()


def prepare_kernels() -> None:
    """Compile or load every kernel, so that no block waits for it."""
    tone = np.exp(1j * np.add.outer(np.arange(32), np.arange(8)))
    noise = np.random.default_rng(0).standard_normal((32, 16)).view(complex)
    faulty = (tone + 0.1 * noise) * [1, 1, 1, 0.01, 1, 1, 1, 1]
    curved = tone * np.exp(0.2j * np.arange(8) ** 2) + 0.01 * noise
    in_background = 3 * tone + noise + np.roll(noise, 1, axis=1)
    choices = Settings(), Settings(repair="completion"), Settings(refit=False)
    for settings, dtype in zip(choices, (np.complex64, np.complex64, np.complex128), strict=True):
        for scene in (noise, tone, faulty, curved, in_background):
            block = Block(samples=scene.astype(dtype), frequency_hz=1, spacing_m=1, sound_speed_m_s=2)
            processor = Processor(settings)
            for _ in ("cold", "warm"):
                processor.process(block)
    cache.mark_complete()
