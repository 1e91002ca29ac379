"""What each kernel of the search and of the channels' health computes, in plain NumPy.

Samples are (snapshots, sensors). The completion's twin is `leadline.numerics.completion.reference`.
"""

import numpy as np
from scipy import optimize

from leadline.numerics.channels import calibration, levels
from leadline.numerics.channels import regression as gains
from leadline.numerics.channels import verdict as check
from leadline.numerics.narrowband import scoring, taming
from leadline.numerics.narrowband.observation import LOADING


def steering(phases, sines):
    return np.exp(1j * np.outer(phases, sines))


def covariance(x):
    return x.T @ x.conj() / len(x)


def beam_power(matrix, phases, sines):
    a = steering(phases, sines)
    return np.einsum("ng,ng->g", a.conj(), matrix @ a).real


def load(sample, noise):
    power = sample.diagonal().real.mean() + LOADING
    return sample + LOADING * power * np.diag(noise), power, np.diag(1 / noise), np.sum(1 / noise)


def wave_model(sample, noise, a):
    """The likeliest P, and R = A P A^H + Q."""
    root = np.linalg.cholesky(noise)
    basis, mix = np.linalg.qr(np.linalg.solve(root, a))
    whitened = np.linalg.solve(root, np.linalg.solve(root, sample).conj().T)
    values, vectors = np.linalg.eigh(basis.conj().T @ whitened @ basis)
    unmix = np.linalg.solve(mix, vectors)
    waves = unmix * np.maximum(values - 1, 0) @ unmix.conj().T
    return waves, a @ waves @ a.conj().T + noise


def nats(sample, model):
    """Minus the log likelihood of one snapshot."""
    return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, sample)).real


def residual(sample, noise, a):
    precision = np.linalg.inv(noise)
    nulling = precision - precision @ a @ np.linalg.solve(a.conj().T @ precision @ a, a.conj().T @ precision)
    heard = nulling @ sample
    distance = np.trace(heard @ heard - 2 * heard).real + len(a) - a.shape[1]
    return np.linalg.inv(wave_model(sample, noise, a)[1]), nulling, heard @ nulling, distance


def scoring_step(sample, inverse, within, noise, a, shapes, powers):
    parts = [np.diag(noise)] + [(a * shape) @ a.conj().T for shape in shapes.T]
    inner = within @ within.conj().T
    gradient = np.array([np.trace((inverse @ sample @ inverse - inverse) @ b).real for b in parts])
    information = np.array(
        [[np.trace(inverse @ b @ inverse @ c - inner @ b @ inner @ c).real for b in parts] for c in parts]
    )
    root = np.linalg.cholesky(information + scoring.DAMPING * np.diag(information.diagonal())).T
    lowest = powers / scoring.FASTEST_FALL - powers
    change = lowest + optimize.nnls(root, np.linalg.solve(root.T, gradient) - root @ lowest)[0]
    return change, gradient @ change - change @ information @ change / 2


def strongest_beam(heard, expected, least, clutter, averages):
    excess = np.where(expected > least, heard / expected - 1, 0)
    peak = np.where(excess > clutter, excess, 0).argmax()
    return peak, 1 + excess[peak], np.sum((averages @ excess) ** 2) / 2


def predictor(model, live):
    """Each channel's expected sample, given the live ones."""
    return model[:, live] @ np.linalg.inv(model[np.ix_(live, live)])


def fill(sample, model, live):
    gain = predictor(model, live)
    return model + gain @ (sample - model)[np.ix_(live, live)] @ gain.conj().T


def regress(x, model, live):
    """Each channel on its prediction from the other live ones: gain, variance, prediction and residual."""
    rows = []
    for n in range(x.shape[1]):
        others = live[live != n]
        predicted = x[:, others] @ predictor(model, others)[n]
        power = np.mean(abs(predicted) ** 2)
        gain = np.mean(x[:, n] * predicted.conj()) / power
        left = np.mean(abs(x[:, n] - gain * predicted) ** 2)
        rows.append((gain, left / (len(x) * power), power, left))
    return np.transpose(rows)


def scatter(whole_gains, predicted, residuals):
    errors = abs(whole_gains / np.average(whole_gains, weights=predicted) - 1) ** 2 * predicted
    return errors.sum() / predicted.sum(), residuals.sum() / predicted.sum(), errors.argmax()


def update_gains(old, variances, measured, errors, phases):
    """A whole step from `old`, which is also what was applied."""
    says = 1 / (errors + calibration.ROUGH)
    surprises = measured * (1 + says.sum()) / (1 + says @ measured) - 1
    squares, prior = abs(surprises) ** 2, variances + calibration.DRIFT
    misfit = np.minimum(squares / (errors + prior), gains.CERTAIN**2).mean()
    all_changed = np.average(squares - errors, weights=says**2) * (misfit > 1 + 3 / np.sqrt(len(old)))
    prior = np.max(
        [prior, all_changed + 0 * prior, squares * (squares > gains.CERTAIN**2 * (errors + prior))], 0
    )
    shares = prior / (prior + errors)
    changes = np.log(1 + shares * surprises)
    trusts = 1 / (1 + (np.angle(old * np.exp(changes)) / calibration.MISWIRED) ** 8)
    line = np.polyval(np.polyfit(phases, changes.imag, 1, w=trusts**0.5), phases)
    return old * np.exp(changes - np.average(changes.real, weights=trusts) - 1j * line), shares * errors


def update_noise(noise, ratios, own_shares, snapshots):
    logs = own_shares * (np.log(ratios) - np.log(ratios).mean())
    excess = logs.var() * snapshots
    rate = 1 - 1 / excess if excess > gains.CERTAIN else calibration.NOISE_RATE
    learnt = noise * np.exp(rate * (logs - logs.mean()))
    return learnt.clip(1 / calibration.WIDEST_NOISE, calibration.WIDEST_NOISE)


def grade(measured, variances, predicted, residuals, noise, live):
    """With no calibration applied."""

    def typical(values):
        return np.sort(values)[len(values) // 2]

    usual = max(typical(abs(measured[live][abs(measured[live]) ** 2 > 9 * variances[live]])), 1)
    gain, std = measured / usual, np.sqrt(variances) / usual
    size, distance, caution = abs(gain), abs(np.log(gain)) ** 2, 1 + (check.FEW_CHANNELS / len(live)) ** 2
    hears, in_null = size > 3 * std, predicted < check.NULL * typical(predicted[live])
    loud = (noise > check.NOISY * typical(noise[live])) & (residuals > size**2 * predicted * usual**2)
    off = ~in_null & (
        abs(gain - 1) > caution**0.5 * (gains.CERTAIN + 1) * np.maximum(std, typical(std[live]))
    )
    far_off = off & (distance > check.OUTSTANDING * caution * typical((distance - std**2)[live]))
    grades = (
        check.LOUD * loud
        | check.IN_NULL * in_null
        | check.DEAF * (off & ~hears)
        | check.REVERSED * (far_off & hears & (gain.real < -0.7 * np.maximum(size, check.FAILED_GAIN)))
        | check.FAINT * (far_off & (~hears | (size + std < check.FAILED_GAIN)))
    )
    is_sound = (grades == 0) & hears & (size > check.SOUND_GAIN) & (gain.real > -0.5 * size)
    return grades | check.SOUND * is_sound


def levels_db(x):
    """Of each channel: the usable samples, their mean level, and its standard error."""
    logs = np.ma.masked_invalid(10 * np.log10(np.where(x == 0, np.nan, abs(x) ** 2)))
    return logs.count(0), logs.mean(0), logs.std(0) / np.sqrt(logs.count(0))


def frozen(x):
    repeats = (x[1:] == x[:-1]).all(axis=1)
    return np.r_[repeats, False] | np.r_[False, repeats]


def dropout_channels(x, predicted):
    expected = abs(predicted) ** 2
    tells = expected > 0.5
    lost = np.sum(tells & (abs(x) ** 2 < levels.LOST * expected), 0)
    present = np.sum(tells & (abs(x - predicted) ** 2 < levels.PRESENT * expected), 0)
    return (lost > 3 + levels.LOST_SHARE * tells.sum(0)) & (present > levels.PRESENT_SHARE * tells.sum(0))


def tame(x):
    """With no wave taken out, every channel live, and no snapshot that is one loud plane wave."""
    logs = np.log2(abs(x) ** 2 + taming.NARROWEST)
    typical, spread = logs.mean(), np.sqrt(logs.var(0).mean())

    def turned_down(levels, count):
        usual = typical + max(np.log2(taming.USUAL), taming.CHANCE * spread / np.sqrt(count))
        return 2 ** (np.minimum(usual - levels, 0) / 2)

    factors = turned_down(logs.mean(0), len(x))
    scaled = x * factors
    scaled *= turned_down(np.log2(abs(scaled) ** 2 + taming.NARROWEST).mean(1, keepdims=True), x.shape[1])
    trust = (1 + abs(scaled) ** 2 / 2**typical) ** -0.5
    slopes = trust * (1 + trust**2) / 2
    weighted_share = np.sum(abs(trust * scaled) ** 2) / np.sum(abs(scaled) ** 2) / slopes.mean() ** 2
    tamed = x * trust / slopes.mean(0) if weighted_share < taming.SPIKY else x
    energies = np.sum(abs(tamed * factors) ** 2, axis=1, keepdims=True)
    weights = np.minimum(taming.USUAL * np.exp(np.log(energies).mean()) / energies, 1)
    return covariance(tamed * np.sqrt(weights)) / weights.mean(), weighted_share


def cauchy_waveforms(x, a, width):
    """The waveforms that minimise the sum of log(1 + |e|^2 / width), by reweighted least squares."""
    weights = np.ones(x.shape)
    for opening in np.maximum(width, 4 / 1.5 ** np.arange(40)):
        normal = np.einsum("mn,na,nb->mab", weights, a.conj(), a)
        waveforms = np.linalg.solve(normal, ((weights * x) @ a.conj())[..., None])[..., 0]
        weights = 1 / (1 + abs(x - waveforms @ a.T) ** 2 / opening)
    return waveforms, weights


def cauchy_sines(x, phases, sines, width):
    def loss(sines):
        return -np.log(cauchy_waveforms(x, steering(phases, sines), width)[1]).sum()

    simplex = sines + 1e-3 * np.eye(len(sines) + 1, len(sines))
    return optimize.minimize(
        loss, sines, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1}
    ).x


def shrink(x, a, waveforms, width, prior, noises):
    weights = 1 / (1 + abs(x - waveforms @ a.T) ** 2 / width)
    normal = np.einsum("mn,na,nb->mab", weights, a.conj(), a) + noises[:, None, None] * np.linalg.inv(prior)
    return np.linalg.solve(normal, ((weights * x) @ a.conj())[..., None])[..., 0]
