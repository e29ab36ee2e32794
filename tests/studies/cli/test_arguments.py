import sys

import click
import pytest

from studies.cli import Commands


def test_click_reads_the_command_line_itself(monkeypatch):
    """Only then does it expand *.h5 on Windows, whose shells do not."""
    given = []
    monkeypatch.setattr(click.Group, "main", lambda _, args, **__: given.append(args))
    monkeypatch.setattr(sys, "argv", ["testbed", "report", "*.h5"])
    with pytest.raises(SystemExit):
        Commands().main()
    assert given == [None]
