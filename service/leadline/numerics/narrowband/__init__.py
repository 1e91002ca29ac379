"""The arrivals in a block, by one model of its covariance. See docs/method.md.

    R = G (A P A^H + B + D) G^H

A holds the plane waves' steering vectors and P their covariance, so paths may be coherent. B is a background
that varies smoothly with angle, D each sensor's own noise, and G the channels' gains.
"""
