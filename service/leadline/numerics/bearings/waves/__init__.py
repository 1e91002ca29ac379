"""The robust fit of plane waves to the live samples, near the maximum-likelihood one for any tails.

The model is x[m, n] = sum over k of waveforms[m, k] * exp(j * slopes[k] * (n - centre)), where a slope
is an arrival's phase step in radians a channel. Residuals get Cauchy weights, whose width follows their
tails. Samples are of typical power 1.
"""
