"""The modes against closed forms, and the matching's mathematics against plain versions of it."""

import numpy as np
import pytest
from scipy.optimize import brentq

from leadline import Ocean
from leadline.model.ocean import Layer
from leadline.numerics.ocean import field
from leadline.numerics.ocean.matching import Guess, Matcher
from leadline.numerics.ocean.modes import DB_PER_LOSS_TANGENT, Waveguide
from leadline.numerics.ocean.unknowns import Unknowns
from locating.oceans import OCEAN, layer

DEPTH_M, WATER_M_S, DEPTHS_M = 100.0, 1500.0, np.linspace(1, 99, 23)


def modes_over(seabed, frequency_hz):
    unknowns = Unknowns(Ocean(depth_m=DEPTH_M, sound_speed_profile=[[0, WATER_M_S]], seabed=seabed))
    modes = Waveguide(unknowns, np.array([frequency_hz])).solve(np.zeros(len(unknowns))).modes
    shapes = modes.shapes(DEPTHS_M)[0]
    return modes.wavenumbers[0], shapes * np.sign(shapes[0])


def unchecked(*values, **more):
    """A layer of any density, so that it can stand for a rigid floor or for a vacuum."""
    table = layer(*values, **more)
    return Layer.model_construct(**table | {"speed_m_s": (table["speed_m_s"],) * 2})


@pytest.mark.parametrize(("density", "offset"), [(1e9, 0.5), (1e-9, 0)], ids=["rigid", "free"])
def test_the_ideal_waveguide(density, offset):
    wavenumbers, shapes = modes_over((unchecked(8000, density, 0),), 200.0)
    vertical = (np.arange(1, 16) - offset) * np.pi / DEPTH_M  # those within 35 degrees
    assert wavenumbers == pytest.approx(np.sqrt((2 * np.pi * 200 / WATER_M_S) ** 2 - vertical**2), abs=1e-6)
    assert shapes == pytest.approx(np.sqrt(2 / DEPTH_M) * np.sin(np.outer(DEPTHS_M, vertical)), abs=1e-3)


@pytest.mark.parametrize("frequency_hz", [25.0, 170.0, 900.0])
@pytest.mark.parametrize("thicknesses_m", [(), (0.3, 7, 200)], ids=["whole", "cut into layers"])
def test_the_pekeris_waveguide(frequency_hz, thicknesses_m):
    bottom_m_s, density, loss_db = 1700, 1.8, 0.2
    seabed = [unchecked(bottom_m_s, density, loss_db, thickness_m=m) for m in (*thicknesses_m, None)]
    wavenumbers, shapes = modes_over(tuple(seabed), frequency_hz)

    water, bottom = 2 * np.pi * frequency_hz / np.array([WATER_M_S, bottom_m_s])
    steepest = np.sqrt(water**2 - bottom**2)

    def resonance(vertical, number):
        return (
            vertical * DEPTH_M
            + np.arctan2(density * vertical, np.sqrt(steepest**2 - vertical**2))
            - number * np.pi
        )

    numbers = range(1, int(steepest * DEPTH_M / np.pi + 0.5) + 1)
    vertical = np.array([brentq(resonance, 0, steepest, (number,)) for number in numbers])
    true = np.sqrt(water**2 - vertical**2)
    in_seabed = np.sin(vertical * DEPTH_M) ** 2 / (2 * density * np.sqrt(steepest**2 - vertical**2))
    norms = DEPTH_M / 2 - np.sin(2 * vertical * DEPTH_M) / (4 * vertical) + in_seabed

    assert wavenumbers.real == pytest.approx(true, abs=1e-5)
    assert shapes == pytest.approx(np.sin(np.outer(DEPTHS_M, vertical)) / np.sqrt(norms), abs=1e-3)
    decays = loss_db / DB_PER_LOSS_TANGENT * bottom**2 * in_seabed / norms / true
    assert -wavenumbers.imag == pytest.approx(decays, rel=0.05)


@pytest.fixture
def matcher(rng):
    waveguide = Waveguide(Unknowns(OCEAN), np.array([60.0, 110, 170]))
    wavefronts, stronger = rng.standard_normal((2, 3, 2 * len(DEPTHS_M))).view(complex)
    return Matcher(waveguide, field.Hydrophones.at(0.9 * DEPTHS_M + 2), wavefronts, DEPTHS_M > 9, stronger)


def test_the_gradient_is_that_of_the_cost(matcher, rng):
    adjustments = rng.uniform(-1, 1, len(matcher.waveguide.unknowns))

    def fit_after(step):
        return matcher.fit(Guess(0, 3000 * np.exp(step[0]), 40 + step[1], adjustments + step[2:]))

    steps = 1e-5 * np.eye(len(adjustments) + 2)
    differences = [(fit_after(step).guess.nats - fit_after(-step).guess.nats) / 2e-5 for step in steps]
    assert matcher.slopes(fit_after(0 * steps[0]))[0] == pytest.approx(differences, rel=0.02, abs=0.02)


def test_the_quick_surfaces_agree_with_the_field_at_each_place(matcher, rng):
    adjustments = rng.uniform(-1, 1, len(matcher.waveguide.unknowns))
    modes, ranges_m, depths_m = (
        matcher.waveguide.solve(adjustments).modes,
        np.array([700.0, 5000]),
        DEPTHS_M[::8],
    )
    plain = [
        [1 - matcher.fit(Guess(0, r, z, adjustments)).misfits.mean() for z in depths_m] for r in ranges_m
    ]
    received = matcher.received(modes, adjustments)
    whole = field.surface(modes, received, matcher.wavefronts[:, None], ranges_m, depths_m)
    assert whole == pytest.approx(np.array(plain), abs=1e-4)
    *places, matches = field.likely_places(modes, received, matcher.wavefronts, ranges_m, depths_m, 6)
    assert matches.mean(axis=0)[np.lexsort(places[::-1])] == pytest.approx(np.ravel(plain), abs=1e-4)
