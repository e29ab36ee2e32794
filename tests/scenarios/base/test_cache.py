"""The cache gives back what was computed, or else computes it again."""

import pytest

from scenarios.base import _cache, remembered


@pytest.fixture
def ask(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "cache_folder", lambda name: tmp_path / "cache" / name)
    calls = []

    def ask(key):
        assert remembered(__file__, [key], lambda: calls.append(key) or key * 2) == key * 2
        return len(calls)

    return ask


def test_it_computes_once_for_each_input_and_version(ask, monkeypatch):
    assert [ask(b"a"), ask(b"a"), ask(b"b")] == [1, 1, 2]
    monkeypatch.setattr(_cache, "_versions", lambda _: b"another release")
    assert ask(b"a") == 3


@pytest.mark.parametrize("damage", [lambda whole: whole[:-1], lambda _: b""], ids=["torn", "empty"])
def test_a_damaged_entry_is_replaced(ask, tmp_path, damage):
    ask(b"a")
    (entry,) = (tmp_path / "cache" / "results").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [ask(b"a"), ask(b"a")] == [2, 2]


def test_it_stays_small_and_needs_no_folder(ask, tmp_path, monkeypatch):
    (tmp_path / "cache").write_text("a file is in the way")
    assert [ask(b"a"), ask(b"a")] == [1, 2]
    (tmp_path / "cache").unlink()
    monkeypatch.setattr(_cache, "_MOST_ENTRIES", 3)
    for key in range(6):
        ask(bytes([key]))
    assert len(list((tmp_path / "cache" / "results").iterdir())) == 3
