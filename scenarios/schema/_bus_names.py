"""Which bus a user means, by its number or its name."""

import re

from scenarios.base import PlacedError, listing, suggestion
from scenarios.schema._case import Wiring

BUS_NUMBER = r"[+-]?(?:0|[1-9][0-9]{0,17})"  # any other word may be a name


def bus_id(wiring: Wiring, word: int | str, *place: str | int) -> int:
    """A number stands for itself. Letter case does not matter in a name."""
    if isinstance(word, int) or re.fullmatch(BUS_NUMBER, word):
        return int(word)
    ids = {bus.name.lower(): bus.id for bus in wiring.bus if bus.name}
    if word.lower() in ids:
        return ids[word.lower()]
    if word.isdecimal() and len(word) < 19:  # with leading zeros
        return int(word)
    hint = suggestion(word, ids) if ids else "the network's buses have only numbers"
    hint = f"the names are {listing(ids)}" if hint.startswith("choose") else hint
    raise PlacedError(f"there is no bus named {word!r:.60}; {hint}", *place)
