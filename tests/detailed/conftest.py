import numpy as np
import pytest

from studies.stability import _tune
from studies.stability._price import Price


@pytest.fixture(autouse=True)
def no_prices(monkeypatch):
    """`tune` would spend most of its time on the price of stability, and other tests have that."""
    monkeypatch.setattr(_tune, "price_of_stability", lambda *_: (Price(np.nan, 1.0, 1.0),))
