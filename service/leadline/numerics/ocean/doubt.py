"""How sure a place is: its deviations, and whether another matches nearly as well."""

from typing import NamedTuple

import numpy as np

from leadline.numerics.contacts import Wavefront
from leadline.numerics.ocean.matching import Fit, Guess, Matcher

RIVAL_NATS = 6.0  # a place that is less far behind may be the true one
NO_MATCH, POOR_MATCH = 0.5, 0.8  # a wrong place reaches the first over a band, and the second in few modes
CHANCE_MISFIT = 0.05  # at one frequency, some wrong place leaves little more
AT_THE_EDGE = 0.02  # of the range


class Place(NamedTuple):
    range_m: float
    depth_m: float
    range_std_m: float
    depth_std_m: float
    match: float
    rival: Guess | None


def place_of(matcher: Matcher, fit: Fit, guesses: list[Guess], wavefront: Wavefront) -> Place:
    """`guesses` start with the fit's, and the `wavefront` has the matcher's frequencies."""
    best, others = guesses[0], guesses[1:]
    place = np.array([best.range_m, best.depth_m])
    # The ocean's unknowns are integrated out, so range is as uncertain as the depth of water leaves it.
    spread = np.linalg.inv(matcher.slopes(fit)[1]).diagonal()[:2] * [best.range_m**2, 1]
    # The array cannot tell the depth of water at the source. If that differs by a share, so does the source's
    # apparent depth, and so does its range, which goes as the square of the mean depth along the way.
    spread += (matcher.chart.depth_std_share * place) ** 2
    rivals = [other for other in others if other.nats < best.nats + RIVAL_NATS]
    if rivals:
        odds = np.exp([(best.nats - rival.nats) / 2 for rival in rivals])
        offsets = np.array([(rival.range_m, rival.depth_m) for rival in rivals]) - place
        spread += odds @ offsets**2 / (1 + odds.sum())
    signal = (1 - wavefront.variances).clip(0.05)  # the share of the wavefront that is not noise
    weights = signal * wavefront.powers
    match = min(float(weights @ (1 - fit.misfits) / (weights @ signal)), 1.0)
    range_std_m, depth_std_m = np.sqrt(spread).tolist()
    return Place(best.range_m, best.depth_m, range_std_m, depth_std_m, match, rivals[0] if rivals else None)


def is_beyond_doubt(place: Place, fit: Fit) -> bool:
    """For a wavefront that may be no source. The fewer its frequencies, the better chance can match it."""
    allowed = min(CHANCE_MISFIT * len(fit.misfits), 1 - POOR_MATCH)
    return not place.rival and 1 - place.match < allowed and bool(fit.misfits.mean() < 2 * allowed)


def remarks_on(place: Place, searched_range_m: tuple[float, float]) -> list[str]:
    if place.match < NO_MATCH:
        return [
            f"no place matches the source (at best {place.match:.2f}): it is too faint, or the ocean is wrong"
        ]
    remarks = []
    if place.match < POOR_MATCH:
        remarks.append("the place matches poorly, and may be wrong: check the ocean and the depths")
    if rival := place.rival:
        remarks.append(
            f"another place matches nearly as well: {rival.range_m:.0f} m away, {rival.depth_m:.0f} m deep"
        )
    if any(abs(place.range_m / edge_m - 1) < AT_THE_EDGE for edge_m in searched_range_m):
        remarks.append("the place is at the edge of the ranges that are searched: widen the ocean's range_m")
    return remarks
