"""The robust fit of plane waves to the live samples, near the maximum-likelihood one for any tails.

The model is x[m, n] = sum over k of waveforms[m, k] * exp(j * sines[k] * phases[n]). Residuals get Cauchy
weights, whose width follows their tails. Samples are of typical power 1.
"""
