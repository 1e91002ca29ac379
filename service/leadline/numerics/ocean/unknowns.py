"""What the chart leaves uncertain, as one vector of adjustments, each in its own standard deviations."""

from typing import NamedTuple

import numpy as np

from leadline.model.ocean import Ocean
from leadline.model.result import AdjustedLayer, AdjustedOcean
from leadline.numerics.array.steering import Reals

FURTHEST = 3.0  # deviations from the chart
ARRAY_SHIFT, TILT, BOW = range(3)  # come first in the vector, and leave the modes as they are
OF_ARRAY = 3


class Media(NamedTuple):
    """The water and then each layer, for several oceans. The first axis is the oceans'."""

    thicknesses_m: Reals  # (oceans, media). The half-space's is 0
    speeds_m_s: list[Reals]  # for each medium, (oceans, points)
    attenuations_db: Reals  # (oceans, media), a wavelength


class Unknowns:
    """After the array's three come the water's depth, the profile's shift and its speed at the surface, and
    then the layers' speeds, their thicknesses and their attenuations.
    """

    def __init__(self, chart: Ocean) -> None:
        self.chart, seabed = chart, chart.seabed
        self._profile = np.array(chart.sound_speed_profile).T
        self._thicknesses_m = np.array([chart.depth_m] + [layer.thickness_m or 0 for layer in seabed])
        self._attenuations_db = np.array([0] + [layer.attenuation_db_per_wavelength for layer in seabed])
        self.stds = np.array(
            [chart.array_shift_std_m, np.radians(chart.tilt_std_deg), chart.bow_std_share]
            + [chart.depth_std_share, chart.profile_shift_std_m, chart.surface_speed_std_m_s]
            + [layer.speed_std_m_s for layer in seabed]
            + [layer.thickness_std_share for layer in seabed[:-1]]
            + [layer.attenuation_std_share for layer in seabed]
        )

    def __len__(self) -> int:
        return len(self.stds)

    def water_m(self, adjustments: Reals) -> float:
        return self.chart.depth_m * float(np.exp(adjustments[OF_ARRAY] * self.stds[OF_ARRAY]))

    def media(self, adjustments: Reals, shares: list[Reals]) -> Media:
        """For (oceans, unknowns), with speeds at these shares of the way down through each medium."""
        layers = len(self.chart.seabed)
        deepening, shift_m, warming_m_s, hardening_m_s, thickening, damping = np.split(
            (adjustments * self.stds)[:, OF_ARRAY:], np.cumsum([1, 1, 1, layers, layers - 1]), axis=1
        )
        thicknesses_m = self._thicknesses_m * np.exp(np.hstack([deepening, thickening, 0 * deepening]))
        water = np.interp(thicknesses_m[:, :1] * shares[0] - shift_m, *self._profile)
        speeds_m_s = [water + warming_m_s * (1 - shares[0])]
        for n, layer in enumerate(self.chart.seabed):
            top, base = layer.speed_m_s
            speeds_m_s.append(top + (base - top) * shares[n + 1] + hardening_m_s[:, n, None])
        return Media(
            thicknesses_m, speeds_m_s, self._attenuations_db * np.exp(np.hstack([0 * shift_m, damping]))
        )

    def adjusted(self, adjustments: Reals, array_length_m: float) -> AdjustedOcean:
        """As a result gives it."""
        array_shift_m, tilt, bow, _, shift_m = (adjustments * self.stds)[:5].tolist()
        depth_m = self.water_m(adjustments)
        depths_m = np.unique(np.r_[0, self._profile[0] + shift_m, depth_m].clip(0, depth_m).round(2))
        ends = [np.array([0.0, 1.0])] * len(self.chart.seabed)
        media = self.media(adjustments[None], [depths_m / depth_m, *ends])
        water, *seabed = (speeds[0].round(2).tolist() for speeds in media.speeds_m_s)
        layers = zip(media.thicknesses_m[0, 1:].tolist(), seabed, media.attenuations_db[0, 1:], strict=True)
        return AdjustedOcean(
            depth_m=round(depth_m, 2),
            sound_speed_profile=tuple(zip(depths_m.tolist(), water, strict=True)),
            seabed=tuple(
                AdjustedLayer(round(thickness_m, 2) or None, (top, base), round(float(attenuation_db), 3))
                for thickness_m, (top, base), attenuation_db in layers
            ),
            array_shift_m=round(array_shift_m, 2),
            tilt_deg=round(float(np.degrees(tilt)), 2),
            bow_m=round(bow * array_length_m, 2),
        )
