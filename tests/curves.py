"""The curves with a power as the literature writes them, in NumPy."""

import numpy as np


def shepherd(ssb, steepness, power, r0, ssb0):
    x, k = ssb / ssb0, 0.2**power
    return r0 * 5 * steepness * (1 - k) * x / (1 - 5 * steepness * k + (5 * steepness - 1) * x**power)


def ricker_power(ssb, steepness, power, r0, ssb0):
    x = np.minimum(ssb / ssb0, 1)
    return r0 * x * np.exp(np.log(5 * steepness) * ((1 - x) / 0.8) ** power)


def survival_based(ssb, z_fraction, power, r0, ssb0):
    return ssb * np.exp(-np.log(ssb0 / r0) * (1 - z_fraction * (1 - (ssb / ssb0) ** power)))
