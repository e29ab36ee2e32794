"""The phrases that messages about bad input share."""

import difflib
import json
from collections.abc import Iterable

_SHOWN_NAMES = 12


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    extended = [name for name in known if name.startswith(f"{word.lower()}_")]  # the unit was left off
    close = extended[:1] or difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"


def listing(names: Iterable[object]) -> str:
    """Names joined by commas, cut short where they would flood a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - _SHOWN_NAMES} more" if len(words) > _SHOWN_NAMES else ""
    return ", ".join(words[:_SHOWN_NAMES]) + rest


def json_place(error: Exception) -> str:
    """Where the parser stopped, to follow "is not JSON"."""
    return (
        f" from line {error.lineno}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
    )
