"""BPSK and square Gray QAM of unit mean power, and the noise that they meet."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex128]
Bits = NDArray[np.uint8]
Llrs = NDArray[np.float32]
"""log(P(0) / P(1)) for each bit."""
CERTAIN_LLR = 30
"""No bit is believed more firmly than this."""


def noise(rng: np.random.Generator, *shape: int) -> Samples:
    """Complex Gaussian noise of unit power."""
    return (rng.standard_normal((*shape, 2)) * sqrt(0.5)).view(np.complex128).reshape(shape)


def power(samples: Samples) -> float:
    """The mean power of a sample."""
    return float(np.vdot(samples, samples).real) / samples.size


def modulate(bits: Bits, bits_a_symbol: int) -> Samples:
    """Map bits to symbols. The first bits take the best-protected position of every symbol."""
    signs = 1.0 - 2.0 * bits
    if bits_a_symbol == 1:
        return signs.astype(np.complex128)
    rows = signs.reshape(bits_a_symbol // 2, -1)
    levels = rows[-1]
    for depth, row in enumerate(rows[-2::-1], 1):
        levels = row * (2**depth + levels)
    return np.multiply(levels, _spacing(bits_a_symbol)).view(np.complex128)  # type: ignore[no-any-return]


def demodulate(symbols: Samples, bits_a_symbol: int, snr: float) -> Llrs:
    """Each bit's log-likelihood ratio, from its distance to the nearest decision boundary."""
    if bits_a_symbol == 1:
        return np.clip(4 * snr * symbols.real, -CERTAIN_LLR, CERTAIN_LLR).astype(np.float32)
    spacing = _spacing(bits_a_symbol)
    rows = [symbols.view(np.float64) / spacing]
    for depth in range(bits_a_symbol // 2 - 1, 0, -1):
        rows.append(np.abs(rows[-1]) - 2**depth)
    return np.clip(np.concatenate(rows) * (4 * snr * spacing**2), -CERTAIN_LLR, CERTAIN_LLR).astype(
        np.float32
    )


def _spacing(bits_a_symbol: int) -> float:
    """Half the distance between neighbouring points."""
    return sqrt(1.5 / (2**bits_a_symbol - 1))
