"""What a long computation says about itself, on standard error."""

import logging
from functools import cache

import click


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


@cache
def show_long_work() -> None:
    log = logging.getLogger("opf")
    log.setLevel(logging.INFO)
    log.addHandler(_Echo())
