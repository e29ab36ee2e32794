"""Whether misses that come in clusters are too many for their promised rate."""

import numpy as np
from scipy.special import betainc, stdtr

from scenarios.base import Bools, Floats

LEAST_SLOTS = 48  # a shorter run may lie within one cluster
_CLUSTER_SLOTS = 4  # misses are taken to come at least an hour at a time
_BLOCK_SLOTS, _BLOCKS = 24, (4, 30)


def chance_of(misses: Bools, beta: Floats | float, however_short: bool = False) -> Floats:
    """[...] a bound on the probability of so high a rate in misses [slot, ...], were beta the true one.

    It is the larger of two. Student's test on the rates of long blocks learns the clusters' size from the
    run; rare misses skew those rates to the right, which errs on the safe side. A binomial test on hours
    covers the run whose blocks agree by luck. A run too short for blocks is excused, unless `however_short`.
    """
    slots, rate = len(misses), misses.mean(axis=0) if len(misses) else 0.0
    hours = slots / _CLUSTER_SLOTS
    by_hours = np.where(rate > 0, betainc(np.maximum(rate * hours, 1e-9), (1 - rate) * hours + 1, beta), 1.0)
    if slots < LEAST_SLOTS:
        return by_hours if however_short else np.ones(misses.shape[1:])
    blocks = np.array_split(misses, int(np.clip(slots // _BLOCK_SLOTS, *_BLOCKS)))
    spread = np.std([block.mean(axis=0) for block in blocks], axis=0, ddof=1) / np.sqrt(len(blocks))
    by_blocks = stdtr(len(blocks) - 1, (beta - rate) / np.maximum(spread, 1e-12))
    return np.maximum(by_blocks, by_hours)
