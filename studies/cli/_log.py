"""What a long computation says about itself, on standard error."""

import logging
import sys
from functools import cache


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)  # `click.echo` would write into the progress line


@cache
def show_long_work() -> None:
    log = logging.getLogger("opf")
    log.setLevel(logging.INFO)
    log.addHandler(_Echo())
