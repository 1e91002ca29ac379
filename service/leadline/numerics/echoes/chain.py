"""One ping stream's chain: clean, compress, take out what is steady, search, judge the channels, report."""

import math

import numpy as np

from leadline.model.ping import Ping
from leadline.model.result import NO_LEVEL_DB, Echo, EchoMap, Result, result_of
from leadline.model.settings import Settings
from leadline.numerics.array.geometry import Indices, Reals, angle_deg, std_deg
from leadline.numerics.channels.probation import Health
from leadline.numerics.channels.regression import CERTAIN
from leadline.numerics.channels.verdict import FAILED_GAIN, SOUND, SOUND_GAIN, Verdicts
from leadline.numerics.echoes.cleaning import clean
from leadline.numerics.echoes.imaging import Imager
from leadline.numerics.echoes.search import MAX_ECHOES, Points, Search, objects
from leadline.numerics.echoes.steady import Seabed, common_shares
from leadline.numerics.echoes.tracks import EchoTracker
from leadline.numerics.single import Array, power

FEWEST_CHANNELS = 3
TRIES_PER_PING = 100  # a ping may have this many times `false_alarm_rate` false echoes
MAP_SHAPE = 512, 128  # ranges and beams at most, each keeping the loudest of those that it covers
COMMON_SHARE = 0.1  # of a ping's cells have common noise: enough to be reported
LEVEL_SAMPLES = 512  # of each channel give its level to about a third of a dB


class PingChain:
    def __init__(self, settings: Settings) -> None:
        self._false_echoes = TRIES_PER_PING * settings.false_alarm_rate
        self._sonar: object = None
        self._health, self._seabed, self._tracker = Health(), Seabed(), EchoTracker()

    def process(self, ping: Ping) -> Result:
        imager, (samples, as_it_came, screening, remarks) = self._imager_for(ping), clean(ping)
        if ping.after_gap:
            self._tracker.forget()
        level_db = _levels_db(as_it_came, screening.tested)
        if len(screening.tested) < FEWEST_CHANNELS:
            reason = f"{len(screening.tested)} live channels of {ping.sensors} cannot give a bearing"
            return result_of(
                ping, screening.failed, "too_few_channels", [reason], echoes=(), level_db=level_db
            )
        first_m, z = ping.delay_s * ping.sound_speed_m_s / 2, imager.compress(samples)
        trusted = np.setdiff1d(screening.tested, list(self._health.held()))
        live = trusted if len(trusted) >= FEWEST_CHANNELS else np.array(screening.tested)
        search, points, verdicts = self._search(ping, z, live, first_m)
        if FEWEST_CHANNELS <= len(kept := np.setdiff1d(live, list(verdicts.failed))) < len(live):
            live, (search, points, _) = kept, self._search(ping, z, kept, first_m)
        failed = self._health.update(screening, verdicts, live.tolist())

        left = self._seabed.pings_to_learn if ping.moving_only else 0
        echoes = () if left else self._echoes(ping, objects(points, imager), live, first_m)
        status = "learning" if left else "ok" if echoes else "no_detection"
        remarks += ["noise common to all channels was taken out"] * bool(
            np.mean(search.common > 0) > COMMON_SHARE
        )
        remarks += [f"only the {MAX_ECHOES} strongest echoes are listed"] * search.is_full
        remarks += [f"the seabed is learnt after {left} more ping{'s' * (left > 1)}"] * bool(left)
        if imager.is_ambiguous and echoes:
            remarks.append("the hydrophones are too far apart for this frequency")
        if ping.moving_only:
            self._seabed.learn(z if left else z - search.subtracted, live)
        plain, _ = imager.focus(imager.compress(as_it_came), np.arange(ping.sensors), first_m)
        return result_of(
            ping,
            failed,
            status,
            remarks,
            ambiguous=imager.is_ambiguous,
            echoes=echoes,
            level_db=level_db,
            map=_map(_restored(search.image, points, imager), plain, imager, first_m),
        )

    def _imager_for(self, ping: Ping) -> Imager:
        """Whatever was learnt of another sonar is forgotten. A last ping that is short is one."""
        array = ping.channel_positions_m, ping.sound_speed_m_s, ping.all_angles
        sonar = array, ping.samples.shape, ping.sample_rate_hz, ping.frequency_hz, ping.replica.tobytes()
        if sonar != self._sonar:
            self._sonar, self._imager = sonar, Imager(ping)
            self._health, self._seabed = Health(), Seabed()
        return self._imager

    def _search(self, ping: Ping, z: Array, live: Indices, first_m: float) -> tuple[Search, Points, Verdicts]:
        if ping.moving_only:
            z, live = self._seabed.without(z, live)
        common = common_shares(z, live)
        search = Search(z - common * z[live].mean(axis=0), live, common, self._imager, first_m)
        points = search.run(self._false_echoes)
        gains, variances = search.channel_gains(points)
        stds, is_telling = CERTAIN * np.sqrt(variances / 2), np.median(np.abs(gains[live] - 1)) < SOUND_GAIN
        failed = dict.fromkeys(np.flatnonzero(np.abs(gains) + stds < 2 * FAILED_GAIN).tolist(), "incoherent")
        failed |= dict.fromkeys(np.flatnonzero(gains.real + stds < 0).tolist(), "reversed")
        grades = SOUND * (gains.real - stds > FAILED_GAIN)
        return search, points, Verdicts(failed if is_telling else {}, grades.tolist())

    def _echoes(self, ping: Ping, points: Points, live: Indices, first_m: float) -> tuple[Echo, ...]:
        imager, order = self._imager, np.argsort(points.peaks)
        nearest_m = max(np.ptp(imager.places_m), 2 * imager.resolution * imager.cell_m)
        if (
            first_m + points.peaks * imager.cell_m < nearest_m
        ).any():  # the pulse itself, which deafens while it lasts
            nearest_m += imager.pulse_cells * imager.cell_m
        points = points.chosen(order[first_m + points.peaks[order] * imager.cell_m > nearest_m])
        ranges_m, errors = (first_m + points.peaks * imager.cell_m).clip(0), (2 * points.snrs) ** -0.5
        range_stds_m = errors * imager.cell_m / (math.tau * imager.rms_bandwidth + 1e-9)
        sine_stds = (
            errors * imager.speed_m_s / (math.tau * abs(imager.carrier_hz) * imager.places_m[live].std())
        )
        tracks = self._tracker.identify(
            ping.time_ns / 1e9, ranges_m, points.sines, imager.resolution * imager.cell_m, imager.beamwidth
        )
        columns = (
            values.tolist()
            for values in (
                ranges_m,
                points.sines,
                range_stds_m,
                sine_stds,
                10 * np.log10(points.snrs + 1e-30),
            )
        )
        return tuple(
            Echo(range_m, angle_deg(sine), range_std_m, std_deg(sine, sine_std), snr_db, *track)
            for track, range_m, sine, range_std_m, sine_std, snr_db in zip(tracks, *columns, strict=True)
        )


def _levels_db(samples: Array, good: list[int]) -> Reals:
    """Each channel's geometric mean power over the good ones' median. Cleaning measures only the live."""
    powers = power(samples[:, :: max(samples.shape[1] // LEVEL_SAMPLES, 1)])
    counts = np.count_nonzero(powers, axis=1)
    levels_db = 10 * np.log10(np.where(powers > 0, powers, 1)).sum(axis=1, dtype=float) / counts.clip(1)
    typical_db = np.median(levels_db[good]) if good else 0.0
    return np.where(counts, np.maximum(levels_db - typical_db, NO_LEVEL_DB), NO_LEVEL_DB)


def _restored(image: Array, points: Points, imager: Imager) -> Array:
    """What the echoes left, with each one put back as a main lobe alone."""
    for peak, sine, size in zip(points.peaks, points.sines, power(points.amplitudes), strict=True):
        cells = np.arange(
            max(int(peak - 3 * imager.resolution), 0), min(int(peak + 3 * imager.resolution) + 1, len(image))
        )
        spreads = np.add.outer(
            ((cells - peak) / imager.resolution) ** 2, ((imager.sines - sine) / imager.beamwidth) ** 2
        )
        image[cells] += size * np.exp(-3.3 * spreads)
    return image


def _map(treated: Array, untreated: Array, imager: Imager, first_m: float) -> EchoMap:
    def shrunk_db(image: Array) -> Array:
        for most in MAP_SHAPE:
            starts = np.arange(min(len(image), most) + 1) * len(image) // min(len(image), most)
            covered = np.minimum(starts[:-1, None] + np.arange(np.diff(starts).max()), starts[1:, None] - 1)
            image = image[covered].max(axis=1).T
        return np.asarray(10 * np.log10(image.clip(1e-20)) - 10 * math.log10(treated.max() + 1e-20))

    reach = float(imager.sines[-1] + (imager.sines[1] - imager.sines[0]) / 2)
    return EchoMap(
        (first_m, first_m + imager.cells * imager.cell_m), reach, shrunk_db(treated), shrunk_db(untreated)
    )
