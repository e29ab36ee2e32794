"""A run that says where it is, so that a test can kill it there. Its arguments are a path and a stage."""

import sys
from pathlib import Path

from studies._journal import Journal
from studies._run import execute


def stand_still(stage):
    print(stage, flush=True)
    sys.stdin.read()


def main(path, stage):
    """A stage is `assembly N`, after N slots of the final file; `tidying`, after its rename; or `slot N`."""
    journal, read, discard = Journal(path), Journal.read, Journal.discard
    experiment, done = journal.experiment(), []

    def progress(finished, slots):
        done.append(finished == slots)
        print(f"slot {finished}", flush=True)

    def halting_read(self, slot):
        if any(done) and stage == f"assembly {slot}":
            stand_still(stage)
        return read(self, slot)

    def halting_discard(self):
        if stage == "tidying":
            stand_still(stage)
        discard(self)

    Journal.read, Journal.discard = halting_read, halting_discard
    execute(experiment, path, resume=True, progress=progress)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
