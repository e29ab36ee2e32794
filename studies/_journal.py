"""An unfinished run: a folder with its experiment and one durable file for each finished slot.

HDF5 does not survive a kill in mid-write, so the results file is assembled only at the end.
"""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from scenarios._input_error import InputError
from studies._experiment import Experiment
from studies._output import published
from studies._results_file import Record, opened, read_experiment, write_results

_SUFFIX = ".partial"
_DAMAGE = (OSError, EOFError, KeyError, ValueError, NotImplementedError, zipfile.BadZipFile)


class Journal:
    def __init__(self, results: Path) -> None:
        """`results` is the run's file, or the journal's own folder."""
        self.results = results.with_name(results.name.removesuffix(_SUFFIX)) if results.is_dir() else results
        self.folder = self.results.with_name(self.results.name + _SUFFIX)
        self._header = self.folder / "experiment.h5"

    @property
    def started(self) -> bool:
        return self._header.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs off this path. The system releases the lock when a process dies."""
        lock = FileLock(self.folder / "lock", blocking=False)
        try:
            self.folder.mkdir(exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.results}: another run is writing it") from None
        except OSError as error:
            raise InputError(f"{self.results}: cannot be written: {error.strerror}") from None
        try:
            yield
        finally:
            finished = not self.started
            lock.release()
            if finished:
                shutil.rmtree(self.folder, ignore_errors=True)

    def begin(self, experiment: Experiment) -> None:
        self.discard()
        with published(self._header) as file:
            write_results(file, experiment, (), 0)

    def discard(self) -> None:
        """The header goes first: slots without one belong to no run."""
        self._header.unlink(missing_ok=True)
        for path in self.folder.iterdir():
            if path.suffix in (".npz", ".tmp", ".h5"):
                path.unlink()

    def experiment(self) -> Experiment:
        with opened(self._header, self._header) as file:
            return read_experiment(file)

    def append(self, slot: int, record: Record) -> None:
        texts = {name: value for name, value in record.items() if isinstance(value, str)}
        arrays = {name: np.asarray(value) for name, value in record.items() if name not in texts}
        numbers = np.array(tuple(arrays.values()), [(name, a.dtype, a.shape) for name, a in arrays.items()])
        with published(self._slot(slot)) as file:
            np.savez(file, numbers=numbers, texts=json.dumps(texts))

    def read(self, slot: int) -> dict[str, Any]:
        with self._slot(slot).open("rb") as file, np.load(file) as archive:
            numbers = archive["numbers"]
            return {name: numbers[name] for name in numbers.dtype.names} | json.loads(str(archive["texts"]))

    def finished_slots(self) -> int:
        """How many slots, from the first, are whole. A damaged one and all after it are run again."""
        slot = 0
        try:
            while True:
                self.read(slot)
                slot += 1
        except _DAMAGE:
            return slot

    def assemble(self, target: IO[bytes], experiment: Experiment, slots: int) -> None:
        write_results(target, experiment, map(self.read, range(slots)), slots)

    def publish(self, experiment: Experiment, force: bool) -> None:
        """Assembled inside the folder, so that a kill leaves nothing beside it."""
        with published(self.results, force, self.folder) as file:
            self.assemble(file, experiment, experiment.options.slots)
        self.discard()

    def _slot(self, slot: int) -> Path:
        return self.folder / f"slot-{slot:06d}.npz"
