"""A run that says where it is, so that a test can kill it there. Its arguments are a path and a stage."""

import sys
from pathlib import Path

from studies.loop import execute
from studies.store import Journal


def main(path, stage):
    """A stage is `assembly N`, after N slots of the final file, or `slot N`."""
    experiment, read, done = Journal(path).experiment(), Journal.read, []

    def progress(finished, slots):
        done.append(finished == slots)
        print(f"slot {finished}", flush=True)
        if finished == slots and stage.startswith("slot"):  # however late the kill, it finds the run alive
            sys.stdin.read()

    def halting_read(self, slot):
        if any(done) and stage == f"assembly {slot}":
            print(stage, flush=True)
            sys.stdin.read()
        return read(self, slot)

    Journal.read = halting_read
    execute(experiment, path, resume=True, progress=progress)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
