"""Users' text on its way to a terminal. `--help` imports this module, so it imports nothing."""


def printable(text: str) -> str:
    """Names from users' files may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
