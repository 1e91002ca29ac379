"""The arrivals at one frequency, by one model of a block's covariance. See docs/method.md.

    R = G (H P H^H + B + D) G^H

H holds the waves' steering vectors, each with a small random error, and P their covariance, so paths may be
coherent. B is a background that varies smoothly with angle, D each sensor's own noise, and G the gains.
"""
