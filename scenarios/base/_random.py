"""Random streams that do not depend on the order of execution."""

import zlib

import numpy as np


def random_stream(seed: int, slot: int, purpose: str) -> np.random.Generator:
    """The generator for one purpose in one slot. Different keys give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(slot, zlib.crc32(purpose.encode()))))
