"""One stream's locations: each source's place, the ocean that was learnt, and their tracks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from leadline.model.band import Band
from leadline.model.errors import LeadlineError, channel_ranges
from leadline.model.kinds import AnyBlock
from leadline.model.ocean import MAX_MODES, Ocean
from leadline.model.result import Location
from leadline.numerics.contacts import Contact, Range, Wavefront
from leadline.numerics.ocean import frequencies
from leadline.numerics.ocean.doubt import NO_MATCH, POOR_MATCH, Place, is_beyond_doubt, place_of, remarks_on
from leadline.numerics.ocean.field import Hydrophones
from leadline.numerics.ocean.matching import SAME_DEPTH, SAME_RANGE, Guess, Matcher
from leadline.numerics.ocean.modes import Waveguide
from leadline.numerics.ocean.pictures import surface_of
from leadline.numerics.ocean.search import Search
from leadline.numerics.ocean.unknowns import Unknowns
from leadline.numerics.single import Array
from leadline.numerics.tracking import Tracker

FULL_SEARCH = 12  # rounds. More find no better ocean
# Work is counted in multiplications, of which one core does about 1.3e10 a second.
WORK_A_SECOND = 5e9  # of the block's own duration, so that a live stream keeps up while it is searched
BLOCK_WORK = 1.5e10, 1e11  # the least and the most that a block allows for that
LATER_WORK = 3e8  # in a mean block, once the search is full
MOST_SOURCES = 3
FEWEST_HYDROPHONES = 4
REVERSED_GAIN = -0.4


class Locator:
    """It remembers only the best few places, each with its ocean, and how far the search has come."""

    def __init__(self, ocean: Ocean, depths_m: Sequence[float]) -> None:
        self.chart, self._hydrophones = ocean, Hydrophones.at(np.array(depths_m))
        self._unknowns = Unknowns(ocean)
        self._guesses: list[Guess] = []
        self._step_hz = 0.0  # between the present block's bins
        self._left_out: list[int] = []
        self.reversed: list[int] = []  # among those, in the last block
        self._rounds, self._rounds_due, self._spare_work = 0, FULL_SEARCH, 0.0

    def locate(
        self, block: AnyBlock, wavefronts: Sequence[Wavefront], tracker: Tracker
    ) -> tuple[dict[str, Any], list[str]]:
        """A result's fields, and remarks."""
        self._step_hz = block.step_hz if isinstance(block, Band) else 0.0
        self.reversed = []
        strongest, *weaker = wavefronts[:MOST_SOURCES]
        try:
            search, matched = self._search_for(strongest, self._guesses)
        except LeadlineError as error:
            return {}, [f"no place is given, since {error}"]

        was_full = not self._rounds_due
        search.follow()
        search.explore(self._next_rounds(search, block.duration_s or 0.0))
        fit, guesses = search.conclude()
        place = place_of(search.fine, fit, guesses, matched)
        remarks = remarks_on(place, self.chart.searched_range_m)
        fields: dict[str, Any] = {"surface": surface_of(block, search.coarse, fit.guess.adjustments)}
        is_known = any(fit.guess.is_near(guess, self.chart.depth_m) for guess in self._guesses)
        if was_full and place.match >= NO_MATCH and not is_known:  # a new source, whose rivals are not known
            self._rounds_due = FULL_SEARCH
        if self._rounds_due:
            remarks.append("the search of the ocean is not finished, and goes on in the next block")
        if place.match < POOR_MATCH:
            self._spare_work = search.round_work
        if place.match < NO_MATCH:  # what was learnt of a true source is kept
            self._guesses = self._guesses or guesses
            return fields, remarks

        self._left_out = strongest.live[~search.fine.trusted].tolist()
        if self._left_out:
            remarks.append(f"the place is matched without channels {channel_ranges(self._left_out)}")
            is_reversed = ~search.fine.trusted & (search.fine.gains(fit.guess).real < REVERSED_GAIN)
            self.reversed = strongest.live[is_reversed].tolist()
        others = self._others(weaker, strongest, fit.guess)
        self._guesses = guesses + [guess for guess, _ in others]
        length_m = float(np.ptp(self._hydrophones.depths_m))
        fields["ocean"] = self._unknowns.adjusted(fit.guess.adjustments, length_m)
        fields["locations"] = self._tracked([place] + [other for _, other in others], tracker)
        return fields, remarks

    def _search_for(
        self, wavefront: Wavefront, guesses: list[Guess], stronger: Wavefront | None = None
    ) -> tuple[Search, Wavefront]:
        """With the wavefront at the chosen frequencies. Raises LeadlineError if there can be none."""
        if len(wavefront.live) < FEWEST_HYDROPHONES:
            raise LeadlineError(f"there are fewer than {FEWEST_HYDROPHONES} live channels")
        few, all_chosen = frequencies.chosen(wavefront, self.chart, self._step_hz)
        if not len(all_chosen):
            raise LeadlineError(f"the source sounds only where there are under 2 modes or over {MAX_MODES}")
        coarse, fine = (
            Matcher(
                Waveguide(self._unknowns, wavefront.frequencies_hz[each]),
                self._hydrophones.only(wavefront.live),
                wavefront.values[each],
                ~np.isin(wavefront.live, self._left_out),
                _at_same_frequencies(stronger, wavefront)[each] if stronger else None,
            )
            for each in (few, all_chosen)
        )
        by_frequency = ("frequencies_hz", "values", "variances", "powers")
        matched = wavefront._replace(**{name: getattr(wavefront, name)[all_chosen] for name in by_frequency})
        return Search(coarse, fine, guesses), matched

    def _next_rounds(self, search: Search, duration_s: float) -> range:
        """Once the search is full it goes on slowly, for the sea changes and so do the sources."""
        if self._rounds_due:
            work = np.clip(WORK_A_SECOND * duration_s, *BLOCK_WORK)
            count = min(max(math.floor(work / search.round_work), 1), self._rounds_due)
            self._rounds_due -= count
        else:
            self._spare_work = min(self._spare_work + LATER_WORK, search.round_work)
            count = math.floor(self._spare_work / search.round_work)
            self._spare_work -= count * search.round_work
        self._rounds += count
        return range(self._rounds - count, self._rounds)

    def _others(
        self, wavefronts: Sequence[Wavefront], stronger: Wavefront, strongest: Guess
    ) -> list[tuple[Guess, Place]]:
        """A weaker wavefront may be no source at all, so only a new place that is beyond doubt is given."""
        found: list[tuple[Guess, Place]] = []
        for wavefront in wavefronts:
            try:
                search, matched = self._search_for(wavefront, self._guesses[1 - MOST_SOURCES :], stronger)
            except LeadlineError:
                continue
            search.look_around(strongest.adjustments)
            fit, guesses = search.conclude()
            place = place_of(search.fine, fit, guesses, matched)
            taken = [strongest] + [guess for guess, _ in found]
            is_new = not any(fit.guess.is_near(other, self.chart.depth_m) for other in taken)
            if is_new and is_beyond_doubt(place, fit):
                found.append((fit.guess, place))
        return found

    def _tracked(self, places: list[Place], tracker: Tracker) -> tuple[Location, ...]:
        """The tracker follows depth as it does a bearing. Tracks are given in order of range."""
        by_range = sorted(places, key=lambda place: place.range_m)
        contacts = [_as_contact(place, self.chart) for place in by_range]
        tracks = tracker.identify(contacts, 2 * SAME_DEPTH * self.chart.depth_m)
        return tuple(Location(*place[:5], track=tracks[by_range.index(place)].id) for place in places)


def _at_same_frequencies(stronger: Wavefront, weaker: Wavefront) -> Array:
    """The stronger's values at the weaker's frequencies, or zero where it is silent."""
    nearest = np.abs(weaker.frequencies_hz[:, None] - stronger.frequencies_hz).argmin(axis=1)
    return np.asarray(
        stronger.values[nearest]
        * np.isclose(stronger.frequencies_hz[nearest], weaker.frequencies_hz)[:, None]
    )


def _as_contact(place: Place, ocean: Ocean) -> Contact:
    """With the place's own size for its deviations, since a rival would widen the gate to take in both."""
    size_m = SAME_RANGE * place.range_m / 2
    return Contact(
        sine=place.depth_m,
        std=SAME_DEPTH * ocean.depth_m / 4,
        power_db=0.0,
        snr_db=0.0,
        range=Range(place.range_m, size_m / 2, size_m),
    )
