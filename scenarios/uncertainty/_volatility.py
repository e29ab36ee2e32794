"""How rough the last errors were, site by site, from the past alone."""

import numpy as np

from scenarios.base import Bools, Floats

SWIFT_SHARES = (0.0, 0.15, 0.3, 0.45, 0.6)
_SWIFT_READINGS, _SLOW_READINGS = 6, 150  # in which an error's weight falls to 1/e
_LARGEST, _LEAST = 10.0, 0.25  # of one error, and of the volatility


def averages(z: Floats, telling: Bools, delay: int) -> Floats:
    """[(swift, slow), row, site] weighted means of |z| [row, site], whose usual size is 1, before each row.

    Only `telling` rows count. A reading lasts `delay` + 1 rows, and is known when it has ended.
    """
    rates = 1 / np.array([[_SWIFT_READINGS], [_SLOW_READINGS]]) / (delay + 1)
    means, sizes = np.ones((len(z) + delay + 1, 2, z.shape[1])), np.minimum(abs(z), _LARGEST)
    for row, (size, counts) in enumerate(zip(sizes, telling, strict=True), delay):
        means[row + 1] = means[row] + rates * counts * (size - means[row])
    return means[: len(z)].swapaxes(0, 1)


def volatility(means: Floats, swift_share: float) -> Floats:
    """[row, site] from `averages`."""
    return np.maximum(swift_share * means[0] + (1 - swift_share) * means[1], _LEAST)


def best_swift_share(z: Floats, telling: Bools, means: Floats) -> float:
    """That under which the errors' sizes are most likely, were they exponential."""

    def surprise(share: float) -> float:
        expected = volatility(means, share)
        return float((np.log(expected) + np.minimum(abs(z), _LARGEST) / expected)[telling].sum())

    return min(SWIFT_SHARES, key=surprise)
