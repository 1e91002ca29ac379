"""One stream's chain: screen, search, repair, estimate, track."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from leadline.model.block import Block
from leadline.model.result import Bearing, FailedChannel, Result
from leadline.model.settings import Settings
from leadline.numerics.bearings import arrivals
from leadline.numerics.bearings.arrivals import Arrival
from leadline.numerics.bearings.explanation import Evidence, Explanation, has_arrival
from leadline.numerics.bearings.search import Search, Start, capacity
from leadline.numerics.bearings.spectrum import noise_spectrum_db, spectrum_db
from leadline.numerics.bearings.waves.fit import Waves
from leadline.numerics.bearings.waves.steering import Reals
from leadline.numerics.geometry import Geometry, geometry_of
from leadline.numerics.health.check import Verdicts
from leadline.numerics.health.probation import Health
from leadline.numerics.health.screen import screen
from leadline.numerics.repair import Repair, Repairer
from leadline.numerics.simd import compiling
from leadline.numerics.simd.tiles import Tiles, amplify, tile, untile
from leadline.numerics.tracks import Tracker

FEWEST_SNAPSHOTS = 8  # fewer cannot tell an arrival from noise, nor give it an honest deviation
UNEXPLAINED = 0.03  # of the typical power: more than imperfect calibration leaves over
CROWDED = "the waves allowed by max_sources leave arrivals unexplained"


class Processor:
    """Turns one stream's blocks into results, each block starting from what the last one found."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._tracker, self._repairer, self._health = Tracker(), Repairer(self.settings), Health()
        self._start = Start()
        self._array = (0, 0.0)
        self._seq = 0
        self._level_db: float | None = None

    def process(self, block: Block) -> Result:
        geometry = self._advance(block)
        evidence = self._screen(block, geometry)
        tiles, screening = evidence.tiles, evidence.screening
        last, self._start = self._start, Start()
        if screening.usual and screening.snapshots < FEWEST_SNAPSHOTS:
            message = f"an estimate needs {FEWEST_SNAPSHOTS} usable snapshots, not {screening.snapshots}"
            return _result(block, dict.fromkeys(block.dead, "flagged"), "too_few_snapshots", message=message)

        found, is_warm = self._search(evidence, last)
        live = found.live if found else screening.usual
        failed = self._health.update(screening, found.verdicts if found else Verdicts(), live)
        if (message := self._shortfall(found, len(live), block.sensors)) or not found:
            return _result(block, failed, "too_few_channels", message=message)
        if not found.waves:
            spectrum = noise_spectrum_db(tiles, live, geometry)
            return _result(
                block, failed, "no_detection", ambiguous=geometry.aliases(live), spectrum_db=spectrum
            )

        repair = self._repairer.repair(tiles, found, found.waves, is_warm)
        spectrum = spectrum_db(repair.samples, screening.snapshots, block.sensors, geometry)
        heard = self._arrivals(found, found.waves, repair, spectrum, evidence)
        return _result(
            block,
            failed,
            "ok",
            message=CROWDED if self._is_crowded(found) else "",
            ambiguous=geometry.aliases(live) or any(geometry.may_wrap(a.slope, a.slope_std) for a in heard),
            bearings=self._bearings(heard, geometry),
            rank=len(found.waves.slopes),
            warm=repair.warm,
            iterations=repair.factors.iterations,
            spectrum_db=spectrum,
            completed=untile(repair.samples, tiles.snapshots, tiles.scale, block.samples.dtype),
        )

    def _advance(self, block: Block) -> Geometry:
        """Move on to this block, forgetting what a change of geometry has made void."""
        sensors, spacing = block.sensors, block.spacing_wavelengths
        if sensors != self._array[0]:
            self._health, self._level_db = Health(), None
        # A measured sound speed or frequency drifts, and that is no new array.
        if sensors != self._array[0] or not math.isclose(spacing, self._array[1], rel_tol=0.01):
            self._start = Start()
            self._tracker.forget()
        self._tracker.advance(max(1, int(block.seq) - self._seq))
        self._array, self._seq = (sensors, spacing), int(block.seq)
        return geometry_of(sensors, spacing)

    def _screen(self, block: Block, geometry: Geometry) -> Evidence:
        """Lay the block out and screen it, then scale it so that the good channels' typical power is 1."""
        usable = np.ones(block.sensors, bool)
        usable[list(block.dead)] = False
        tiles = tile(block.samples, usable[None].repeat(len(block.samples), axis=0))
        screening = screen(tiles, block.dead, partial(has_arrival, tiles, geometry), self._level_db)
        size = 10 ** (screening.level_db / 20)
        amplify(tiles.x, 1 / size)
        tiles = Tiles(tiles.x, tiles.mask, tiles.snapshots, tiles.scale * size)
        if screening.usual:
            self._level_db = 20 * math.log10(tiles.scale)
        return Evidence(tiles, geometry, screening, self.settings.false_alarm_rate)

    def _search(self, evidence: Evidence, last: Start) -> tuple[Explanation | None, bool]:
        usual, sensors, sources = (
            evidence.screening.usual,
            evidence.geometry.sensors,
            self.settings.sources or 0,
        )
        if not capacity(len(usual), sensors):
            return None, False
        held = self._health.held()
        trusted = [n for n in usual if n not in held]
        if not capacity(len(trusted), sensors):  # with too few to test them by, the held could never return
            held, trusted = frozenset(), usual
        search = Search(evidence, max(self.settings.max_sources, sources), held)
        found, is_warm = search.run(trusted, last)
        if self._health.is_retrial_due():
            found = search.retry(found)
        self._start = Start.after(found)
        if 0 < sources <= capacity(len(found.live), sensors):
            found = search.pad(found, sources)
        return found, is_warm

    def _shortfall(self, found: Explanation | None, live: int, sensors: int) -> str:
        """Why the live channels cannot give an estimate, if so."""
        most, sources = capacity(live, sensors), self.settings.sources
        if not found:
            return f"{live} live channels of {sensors} cannot give a bearing"
        if sources and sources > most:
            return f"{sources} sources are asked for, but {live} live channels of {sensors} can carry {most}"
        is_full = not sources and len(found.scan.held) == most < self.settings.max_sources
        if is_full and _hears_more(found):
            return f"{live} live channels of {sensors} hear more sources than the {most} that they can carry"
        return ""

    def _is_crowded(self, found: Explanation) -> bool:
        is_full = not self.settings.sources and len(found.scan.held) == self.settings.max_sources
        return is_full and _hears_more(found)

    def _arrivals(
        self, found: Explanation, waves: Waves, repair: Repair, spectrum: Reals, evidence: Evidence
    ) -> list[Arrival]:
        fitted = arrivals.fitted(found, waves)
        if not self.settings.refit and repair.factors.is_finite:
            fitted = arrivals.rotations(repair.factors.V, fitted)
        heard = arrivals.report(fitted, found, waves, evidence.tiles.snapshots, spectrum, evidence.geometry)
        count = self.settings.sources
        return sorted(heard if len(heard) >= (count or 1) else fitted, key=lambda a: -a.power)[:count]

    def _bearings(self, heard: list[Arrival], geometry: Geometry) -> tuple[Bearing, ...]:
        ordered = sorted(
            [(math.remainder(slope, math.tau), std, 10 * math.log10(power)) for slope, std, power in heard]
        )
        beamwidth = geometry.beamwidth
        tracks = self._tracker.identify(
            [(slope / beamwidth, std / beamwidth, db) for slope, std, db in ordered]
        )
        return tuple(
            Bearing(geometry.angle_deg(slope), geometry.std_deg(slope, std), power_db, track)
            for (slope, std, power_db), track in zip(ordered, tracks, strict=True)
        )


def _hears_more(found: Explanation) -> bool:
    return found.is_clearly_wanting and found.scan.typical > UNEXPLAINED


_failed_channel = cache(FailedChannel)  # they are immutable, and the same ones recur in every block


def _result(block: Block, failed: dict[int, str], status: str, **estimates: Any) -> Result:
    return Result(
        stream=block.stream,
        seq=block.seq,
        time_ns=block.time_ns,
        sensors=block.sensors,
        frequency_hz=block.frequency_hz,
        status=status,
        failed=tuple([_failed_channel(int(n), failed[n]) for n in sorted(failed)]),
        **estimates,
    )


def kernels_are_cached() -> bool:
    """Whether `prepare_kernels` will load the kernels from disk rather than compile them."""
    return compiling.CACHE_FOLDER is not None and (compiling.CACHE_FOLDER / "complete").exists()


def prepare_kernels() -> None:
    """Compile or load every kernel, so that no block waits for it."""
    tone = np.exp(1j * np.add.outer(np.arange(32), np.arange(8)))
    noise = np.random.default_rng(0).standard_normal((32, 16)).view(complex)
    for settings, dtype in ((Settings(), np.complex64), (Settings(refit=False), np.complex128)):
        processor = Processor(settings)
        for samples in (noise, tone, tone):
            processor.process(
                Block(samples=samples.astype(dtype), frequency_hz=1, spacing_m=1, sound_speed_m_s=2)
            )
    if compiling.CACHE_FOLDER:
        (compiling.CACHE_FOLDER / "complete").touch()
