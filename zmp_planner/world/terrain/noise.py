"""Tell sensor noise from ground, on maps that are fine enough to average it out."""

import numpy as np
from scipy import ndimage

from zmp_planner.arrays import Array

FINE_CELL = 0.3
"""Maps with smaller cells (m) than this are filtered if they are noisy."""
SMOOTHING = 0.3
"""The filter's standard deviation (m), for a machine of 5 m or more."""
_LEAST_NOISE = 0.003
_FEATURE_SIGMAS = 4.5


def estimate_noise(heights: Array, cell_size: float) -> float:
    """The white noise (m) in a fine map; 0 if the map is coarse or clean.

    Fourth differences cancel real slopes and curves, and their median ignores stumps and steps.
    """
    if cell_size >= FINE_CELL:
        return 0.0
    rows = np.array(heights[:: max(1, len(heights) // 100)], dtype=float)
    rows[~np.isfinite(rows)] = np.nan
    fourth = np.abs(np.diff(rows, 4, axis=1))
    fourth = fourth[np.isfinite(fourth)]
    noise = 1.4826 * float(np.median(fourth)) / np.sqrt(70) if fourth.size else 0.0
    return noise if noise > _LEAST_NOISE else 0.0


def blur(heights: Array, sigma: Array) -> Array:
    """A Gaussian blur that leaves a plane unchanged, up to the border. `sigma` is in cells."""
    pad = int(4 * sigma.max() + 1)
    padded = np.pad(heights, pad, mode="reflect", reflect_type="odd")
    return ndimage.gaussian_filter(padded, sigma)[pad:-pad, pad:-pad]


def denoise(heights: Array, blurred: Array, sigma: Array, noise: float) -> Array:
    """The heights without their noise. What stands out from the noise keeps its full height."""
    # Adding back the blurred remainder undoes the blur's flattening of real bumps.
    smooth = blurred + blur(heights - blurred, sigma)
    return np.where(np.abs(heights - smooth) > _FEATURE_SIGMAS * noise, heights, smooth)
