"""The mathematics that the kernels compute, in plain NumPy.

Samples are (snapshots, sensors). The completion's twin is `leadline.numerics.completion.reference`.
"""

import numpy as np
from scipy import linalg, optimize

from leadline.numerics.narrowband import scoring


def steering(phases, sines):
    return np.exp(1j * np.outer(phases, sines))


def covariance(x):
    return x.T @ x.conj() / len(x)


def beam_power(matrix, phases, sines):
    a = steering(phases, sines)
    return np.einsum("ng,ng->g", a.conj(), matrix @ a).real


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
    filtered = nulling @ sample
    distance = np.trace(filtered @ filtered - 2 * filtered).real + len(a) - a.shape[1]
    return np.linalg.inv(wave_model(sample, noise, a)[1]), nulling, filtered @ nulling, distance


def nats_with_errors(x, noise, wavefront, power, error):
    """Minus the log likelihood of the snapshots outside one wave, less that in noise alone, given its
    waveform.

    The waveform times a random error adds one term of rank 1 to the covariance of all those samples together.
    """
    outside = linalg.null_space(wavefront.conj()[None])
    filter_ = np.linalg.solve(noise, wavefront)
    gain = np.vdot(wavefront, filter_).real
    waveform = x @ filter_.conj() / gain * (power * gain / (1 + power * gain))
    samples, within = (x @ outside.conj()).ravel(), outside.conj().T @ noise @ outside
    plain = np.kron(np.eye(len(x)), within)
    erring = plain + np.kron(np.outer(waveform, waveform.conj()), error * np.eye(len(within)))
    outer = np.outer(samples, samples.conj())
    return nats(outer, erring) - nats(outer, plain)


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


def levels_db(x):
    """Of each channel: the usable samples, their mean level, and its standard error."""
    logs = np.ma.masked_invalid(10 * np.log10(np.where(x == 0, np.nan, abs(x) ** 2)))
    return logs.count(0), logs.mean(0), logs.std(0) / np.sqrt(logs.count(0))


def frozen(x):
    repeats = (x[1:] == x[:-1]).all(axis=1)
    return np.r_[repeats, False] | np.r_[False, repeats]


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
