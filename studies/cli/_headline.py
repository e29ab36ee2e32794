"""How a verdict is shown."""


def headline_style(exit_code: int, doubt: str = "") -> str:
    return "bold red" if exit_code else "bold yellow" if doubt else "bold green"
