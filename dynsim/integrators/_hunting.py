"""Whether a swing against a bound will die out.

The limiters can feed a large swing even about an equilibrium that is stable, so the swing itself is watched.
"""

from itertools import pairwise

import numpy as np

from scenarios.base import Floats

_SPELL = 4  # passes of one guard; a cycle of a swing has at most so many
_GROWTH = 1.05  # from one spell to the next
_LARGE = 0.1  # of the DGs' mean capacity


def swings(t: Floats, power: Floats, passed_at: list[float]) -> Floats:
    """[spell] the widest range of any DG's output [time, dg], in spells between one guard's passes."""
    ends = passed_at[::-_SPELL][::-1]
    spells = [power[(start <= t) & (t <= end)] for start, end in pairwise(ends)]
    return np.array([np.ptp(spell, axis=0).max() for spell in spells])


def grows(swing: Floats, n_dg: int) -> bool:
    """Twice in a row it outdid all before it, which a beat of fading modes does not."""
    if len(swing) < 3 or swing[-1] < _LARGE / n_dg:
        return False
    record = np.maximum.accumulate(swing)
    return bool((swing[-2:] > _GROWTH * record[-3:-1]).all())
