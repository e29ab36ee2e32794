"""The command line: options in, a call, an exit code out."""

import click


@click.group()
def main() -> None:
    """Dispatch an islanded droop microgrid and check the result in the time domain."""


if __name__ == "__main__":
    main()
