"""Small profiles for the tests, with values that tell every row apart."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from scenarios import InputError, load_case
from scenarios.profiles import read_profile

CASE = load_case("ieee33")  # 743 kW of load; 60 kW of wind at each of buses 5, 16, 22, 25 and 28
START = datetime(2021, 10, 22)


def times(count, minutes=15, start=START):
    return [start + timedelta(minutes=minutes * i) for i in range(count)]


def ramp(count, first=0.2):
    return np.round(first + np.arange(count) / 2000, 4)


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def simple(count=8, minutes=15, start=START):
    return table("time,load,wind", times(count, minutes, start), ramp(count, 0.5), ramp(count))


def read(folder, content, case=CASE, **options):
    path = folder / "profile.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_profile(path, case, **options)


def refusal(folder, content, **options):
    with pytest.raises(InputError) as error:
        read(folder, content, **options)
    return str(error.value)


def assert_is_simple(profile, count=8, start=START):
    run = profile.timeline(count)
    assert list(profile.time) == list(np.array(times(count, start=start), dtype="datetime64[s]"))
    np.testing.assert_allclose(run.load[:, 0], ramp(count, 0.5), rtol=1e-12)
    np.testing.assert_allclose(run.renewable, np.tile(ramp(count), (5, 1)).T, rtol=1e-12)


def noted(result, words):
    return any(words in note for note in result.notes)
