"""One stream's chain: screen, search, repair, report, track."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from leadline.model.band import Band
from leadline.model.block import Block
from leadline.model.kinds import AnyBlock
from leadline.model.ping import Ping
from leadline.model.result import Result, result_of
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import Geometry, geometry_of
from leadline.numerics.channels.calibration import Calibration, corrections
from leadline.numerics.channels.levels import mask_frozen
from leadline.numerics.channels.probation import Health
from leadline.numerics.channels.screen import Screening, screen
from leadline.numerics.channels.verdict import Verdicts
from leadline.numerics.channels.wiring import wiring_doubt
from leadline.numerics.completion.repair import Repairer
from leadline.numerics.lazy import lazy
from leadline.numerics.narrowband.effort import UNFINISHED, Effort
from leadline.numerics.narrowband.hearing import hearing_groups
from leadline.numerics.narrowband.model import Model
from leadline.numerics.narrowband.observation import Screened
from leadline.numerics.narrowband.polish import polish
from leadline.numerics.narrowband.reporter import Reporter
from leadline.numerics.narrowband.search import Search, Start, capacity
from leadline.numerics.narrowband.spectrum import spectra_db
from leadline.numerics.simd import cache
from leadline.numerics.simd.tiles import Tiles, amplify, tile
from leadline.numerics.tables import shared

if TYPE_CHECKING:
    from leadline.numerics.band.chain import BandChain
    from leadline.numerics.echoes.chain import PingChain

FEWEST_SNAPSHOTS = 8  # fewer cannot tell an arrival from noise, nor give it an honest deviation
WIRING_BLOCKS = 16  # between checks of the wiring, while the gains are steady
TRANSPOSED = 4  # sensors for each snapshot
SPARE_WAVES = 6  # beyond the arrivals to report, for wavefronts that take several and for clutter


class Processor:
    """Turns one stream's blocks into results, each block starting from what the last one found."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._reporter, self._repairer = Reporter(self.settings), Repairer(self.settings)
        self._health, self._calibration, self._start = Health(), Calibration.nominal(0), Start()
        self._array: tuple[tuple[float, ...], float] = (), 0.0
        self._level_db: float | None = None
        self._has_changed, self._wiring, self._wiring_due = False, "", 0

    def process(self, block: AnyBlock) -> Result:
        if isinstance(block, Ping):
            return self._ping_chain.process(block)
        if isinstance(block, Band):
            return self._band_chain.process(block)
        return self._at_one_frequency(block)

    @lazy
    def _band_chain(self) -> "BandChain":
        from leadline.numerics.band.chain import BandChain  # only if needed: it slows the start

        return BandChain(self.settings)

    @lazy
    def _ping_chain(self) -> "PingChain":
        from leadline.numerics.echoes.chain import PingChain

        return PingChain(self.settings)

    def _at_one_frequency(self, block: Block) -> Result:
        screened, screening = self._screen(block, self._advance(block))
        last, self._start = self._start, Start()
        gaps, level_db = self._gaps(block, screening), screening.channel_levels_db()
        if screening.snapshots < FEWEST_SNAPSHOTS and screening.tested:
            message = f"an estimate needs {FEWEST_SNAPSHOTS} usable snapshots, not {screening.snapshots}"
            remarks = [message, *gaps, *_shape_doubt(block)]
            failed = dict.fromkeys(block.dead, "flagged")
            return result_of(block, failed, "too_few_snapshots", remarks, level_db=level_db)

        model, verdicts, is_full = self._search(screened, screening, last)
        live = model.heard.live.tolist() if model else screening.trusted
        failed = self._health.update(screening, verdicts, live)
        if (message := self._shortfall(len(live), block.sensors)) or not model:
            return result_of(block, failed, "too_few_channels", [message, *gaps], level_db=level_db)

        waves = polish(model) if len(model.sines) else None
        repair = waves and self._repairer.repair(model, waves, last.sines, block.samples.dtype)
        report = self._reporter.report(
            block, model, waves, repair and repair.row_space, is_full, self._wiring
        )
        spectrum_db, raw_spectrum_db, background_db = spectra_db(model)
        gain_db, phase_deg = corrections(self._calibration.gains)
        return result_of(
            block,
            failed,
            "ok" if report.bearings else "no_detection",
            gaps + [UNFINISHED] * screened.effort.ran_out + report.remarks + _shape_doubt(block),
            ambiguous=report.is_ambiguous,
            bearings=report.bearings,
            spectrum_db=spectrum_db,
            raw_spectrum_db=raw_spectrum_db,
            background_db=background_db,
            gain_db=gain_db,
            phase_deg=phase_deg,
            level_db=level_db,
            **(repair.fields() if repair and report.bearings else {}),
        )

    def _advance(self, block: Block) -> Geometry:
        """Move on to this block, forgetting what a change of geometry has made void."""
        positions_m, wavelength_m = block.channel_positions_m, block.sound_speed_m_s / block.frequency_hz
        geometry = geometry_of(positions_m, wavelength_m)
        if len(positions_m) != len(self._array[0]):
            self._health, self._level_db = Health(), None
        # A measured sound speed or frequency drifts, and that is no new array.
        if positions_m != self._array[0] or not math.isclose(wavelength_m, self._array[1], rel_tol=0.01):
            self._start, self._calibration = Start(), Calibration.nominal(block.sensors)
            self._reporter.forget()
        elif block.after_gap:
            self._reporter.forget()
        self._reporter.advance(int(block.seq))
        self._array = positions_m, wavelength_m
        return geometry

    def _screen(self, block: Block, geometry: Geometry) -> tuple[Screened, Screening]:
        """Lay the block out and screen it, then scale it so that the good channels' typical power is 1."""
        tiles = tile(block.samples, _usable(block.samples.shape, block.dead))
        self._has_changed = mask_frozen(tiles.x, tiles.mask, tiles.snapshots, self._has_changed)
        screening = screen(tiles, block.dead, partial(hearing_groups, tiles, geometry), self._level_db)
        size = 10 ** (screening.level_db / 20)
        amplify(tiles.x, 1 / size)
        tiles = Tiles(tiles.x, tiles.mask, tiles.snapshots, tiles.scale * size)
        if screening.tested:
            self._level_db = 20 * math.log10(tiles.scale)
        rate, sea = self.settings.false_alarm_rate, self._start.sea
        return Screened(tiles, screening.snapshots, geometry, rate, Effort(), sea), screening

    def _gaps(self, block: Block, screening: Screening) -> list[str]:
        if not self._has_changed and screening.snapshots > 1:
            return ["the snapshots never change: a noise-free tone, or a frozen recorder"]
        if (missing := len(block.samples) - screening.snapshots) and screening.snapshots:
            return [f"{missing} of {len(block.samples)} snapshots are missing: a gap, or a frozen recorder"]
        return []

    def _search(
        self, block: Screened, screening: Screening, last: Start
    ) -> tuple[Model | None, Verdicts, bool]:
        """The block's model, its verdicts on the channels, and whether it lacks room for a wave."""
        sensors, sources, held = block.geometry.sensors, self.settings.sources or 0, self._health.held()
        if not capacity(len(screening.trusted), sensors):
            return None, Verdicts({}), False

        def run(held: frozenset[int], start: Start) -> tuple[Search, Model]:
            most_waves = max(self.settings.max_sources, sources) + SPARE_WAVES
            search = Search(block, screening, held, self._calibration, most_waves)
            return search, search.run(np.array([n for n in screening.trusted if n not in held]), start)

        # With too few channels to judge them by, the held could never return.
        search, model = run(
            held if capacity(len(set(screening.trusted) - held), sensors) else frozenset(), last
        )
        if (
            self._health.is_retrial_due() and not block.effort.ran_out
        ):  # a wrong model may be keeping them out
            retrial = run(frozenset(), Start())
            if all(map(retrial[0].verdicts(retrial[1]).is_sound, held.intersection(screening.trusted))):
                search, model = retrial
        verdicts, self._start, self._calibration = (
            search.verdicts(model),
            Start.after_block(model),
            search.calibration(model),
        )
        self._check_wiring(model, search.calibrations > 0)
        is_full = not search.room(model) and model.scan.gain > 2 * model.heard.wave_cost
        return search.pad(model, min(sources, capacity(len(model.heard.live), sensors))), verdicts, is_full

    def _check_wiring(self, model: Model, have_gains_changed: bool) -> None:
        self._wiring_due -= 1
        if not len(model.sines):
            self._wiring, self._wiring_due = "", 0
        elif self._wiring_due < 0 or have_gains_changed or self._wiring:
            self._wiring = wiring_doubt(model.strongest_wavefront(), model.heard.live, model.heard.geometry)
            self._wiring_due = WIRING_BLOCKS

    def _shortfall(self, live: int, sensors: int) -> str:
        """Why the live channels cannot give an estimate, if so."""
        most, sources = capacity(live, sensors), self.settings.sources
        if not most:
            return f"{live} live channels of {sensors} cannot give a bearing"
        if sources and sources > most:
            return f"{sources} sources are asked for, but {live} live channels of {sensors} can carry {most}"
        return ""


def _shape_doubt(block: Block) -> list[str]:
    snapshots, sensors = block.samples.shape
    if sensors < TRANSPOSED * snapshots:
        return []
    return [f"the block has {snapshots} snapshots of {sensors} sensors: is the matrix transposed?"]


@shared(16)
def _usable(shape: tuple[int, int], dead: tuple[int, ...]) -> NDArray[np.bool_]:
    usable = np.ones(shape, bool)
    usable[:, list(dead)] = False
    return usable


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
    for settings, dtype in ((Settings(), np.complex64), (Settings(refit=False), np.complex128)):
        for scene in (noise, tone, faulty, curved, in_background):
            block = Block(samples=scene.astype(dtype), frequency_hz=1, spacing_m=1, sound_speed_m_s=2)
            processor = Processor(settings)
            for _ in ("cold", "warm"):
                processor.process(block)
    cache.mark_complete()
