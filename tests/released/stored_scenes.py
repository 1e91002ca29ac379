"""What `band-and-ping-1.leadline` and `calibrated-1.toml` were made from. They are never rewritten."""

import numpy as np

RATE_HZ = 4000
ARRAY = {"sample_rate_hz": RATE_HZ, "spacing_m": 1.0, "sound_speed_m_s": 1500.0}
GAINS_DB = np.array([0, 1, -1, 2, 0, -2, 1, 0])


def _arriving(wave, angle_deg, noise):
    """`wave` is a function of time. Gives (samples, 8)."""
    time_s = np.arange(RATE_HZ)[:, None] / RATE_HZ + np.arange(8) * np.sin(np.radians(angle_deg)) / 1500
    return wave(time_s) + noise * np.random.default_rng(0).standard_normal(time_s.shape)


def tones():
    """From +20 degrees."""
    return _arriving(lambda t: np.cos(2 * np.pi * 500 * t) + np.cos(2 * np.pi * 620 * t), 20, 0.1)


def echo():
    """Of lfm:500:700:0.05, from 150 m and -10 degrees."""

    def sweep(time_s):
        since_s = time_s - 0.2
        return np.cos(2 * np.pi * since_s * (500 + 2000 * since_s)) * ((since_s >= 0) & (since_s < 0.05))

    return _arriving(sweep, -10, 0.05)[:2000]


def miswired():
    """The tones, with uneven gains, channel 2 dead and channel 5 reversed."""
    return tones() * 10 ** (GAINS_DB / 20) * [1, 1, 0, 1, 1, -1, 1, 1]
