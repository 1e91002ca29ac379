"""A small ocean and array, which are quick to search."""

from leadline import Ocean
from leadline_sim import Scenario


def layer(speed_m_s, density_g_cm3=1.8, loss_db=0.2, **more):
    return {
        "speed_m_s": speed_m_s,
        "density_g_cm3": density_g_cm3,
        "attenuation_db_per_wavelength": loss_db,
    } | more


TABLE = {
    "depth_m": 100,
    "sound_speed_profile": [[0, 1520], [20, 1519], [35, 1505], [60, 1498], [100, 1496]],
    "seabed": [layer([1560, 1600], thickness_m=4), layer(1680)],
    "range_m": [500, 6000],
}
OCEAN = Ocean(**TABLE)
WRONG = {"depth_m": 2.5, "profile_shift_m": -1.5, "seabed_speed_m_s": -35, "array_shift_m": 0.7}


def scene(**keys):
    usual = {"ocean": OCEAN, "depths_m": "93:12:28", "frequency_hz": 170, "chart_error": WRONG, "blocks": 1}
    return Scenario(**usual | {"sources": [{"range_m": 3000, "depth_m": 62}]} | keys)
