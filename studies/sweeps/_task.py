"""What a worker does with a job."""

import sys
import threading
from contextlib import redirect_stdout
from pathlib import Path

from scenarios.base import InputError, WriteError
from studies.loop import execute
from studies.store import Journal
from studies.sweeps._inputs import Job
from studies.sweeps._table import Row, failed_row, summary_row

# The limit on BLAS threads belongs to the whole process, and runs that share one gain nothing.
_ONE_AT_A_TIME = threading.Lock()


def attempt(job: Job, path: Path) -> Row:
    """Run into `path`, continuing the slots that an earlier attempt left. Only a refused write raises."""
    try:
        with _ONE_AT_A_TIME, redirect_stdout(sys.stderr):  # what a controller prints must not enter the JSON
            experiment, journal = job.experiment(), Journal(path)
            try:
                resume = journal.started and journal.experiment().difference(experiment) is None
            except InputError:  # damaged: the sweep knows what the run is, so it starts again
                resume = False
            return summary_row(execute(experiment, path, resume=resume, force=True, overlap=False).summary)
    except WriteError:
        raise
    except Exception as error:  # noqa: BLE001 - whatever befalls one point, the others must run
        return failed_row(error)
