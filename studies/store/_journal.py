"""An unfinished run: a folder with its experiment and one durable file for each finished slot.

HDF5 does not survive a kill in mid-write, so the results file is assembled only at the end.
"""

import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np

import dynsim  # its names load on first use, and `Memory` brings JAX
from opf import WarmStart
from scenarios.base import InputError, WriteError, files_named, published, unwritable
from studies.experiment import Experiment, RunOptions
from studies.output import exclusive
from studies.store._older_formats import completed, resumed_options
from studies.store._opening import opened
from studies.store._record import Carried, Record
from studies.store._results_file import read_experiment, write_experiment, write_results
from studies.store._schema import FIELDS, record_of

_SUFFIX = ".partial"
_SEAL_BYTES = 4
_TEXTS = {field.path for field in FIELDS if field.dtype == "text"}
_WARM = "carry/warm_"
_CURRENTS = "carry/currents"
_MEMORY = "carry/memory_"


class Journal:
    def __init__(self, results: Path) -> None:
        """`results` is the run's file, or the journal's own folder."""
        try:
            if results.suffix == _SUFFIX and results.is_dir():
                results = results.with_suffix("")
            self.results, self.folder = results, results.with_name(results.name + _SUFFIX)
            self._header = self.folder / "experiment.h5"
            self._header.exists()
        except ValueError:  # a path without a name, such as "."
            raise InputError(f"{results}: is a folder; name a file") from None
        except OSError as error:
            raise InputError(f"{results}: {error.strerror}") from None

    @property
    def started(self) -> bool:
        return self._header.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs off this path, and leave no folder behind unless there is a run in it."""
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise unwritable(self.folder, error) from None
        try:
            with exclusive(self.folder, f"{self.results}: another run is writing it", ".lock"):
                yield
        except WriteError as error:
            if not self.started:
                raise
            raise WriteError(error.fault, "the finished slots are kept, and --resume continues") from None
        finally:
            with suppress(OSError):
                self.folder.rmdir()

    def begin(self, experiment: Experiment) -> None:
        self._clear()
        with published(self._header) as file:
            write_experiment(file, experiment)

    def discard(self) -> None:
        """Drop the slots, but never while they are the only copy."""
        if self.results.is_file():
            self._clear()

    def remove(self) -> None:
        """Drop the unfinished run. Its folder goes too, unless someone put other files there."""
        with self.locked():
            self._clear()

    def _clear(self) -> None:
        """The header goes first: slots without one belong to no run."""
        self._header.unlink(missing_ok=True)
        for path in files_named(self.folder, r"slot-\d{6,}\.npz"):
            path.unlink()

    def experiment(self) -> Experiment:
        return _header_of(self._header)[0]

    def as_begun(self, options: RunOptions, force: bool) -> tuple[RunOptions, bool]:
        """The options with which to resume, given those of the command, and `Timeline.hindsight`."""
        finished = self.results.exists() and not (force and self.started)
        if not (finished or self.started):
            return options, False
        begun, version = _header_of(self.results if finished else self._header)
        return resumed_options(options, begun, version), begun.timeline.hindsight

    def append(self, slot: int, record: Record) -> None:
        values = {field.path: field.of(record) for field in FIELDS} | _carried_values(record.carried)
        texts = {name: np.asarray(value, object).tolist() for name, value in values.items() if name in _TEXTS}
        arrays = {name: np.asarray(value) for name, value in values.items() if name not in texts}
        # One structured array is far quicker to write and read than sixty small ones.
        numbers = np.array(tuple(arrays.values()), [(name, a.dtype, a.shape) for name, a in arrays.items()])
        archive = io.BytesIO()
        np.savez(archive, numbers=numbers, texts=json.dumps(texts))
        with published(self._slot(slot)) as file:
            file.write(archive.getvalue() + _seal(slot, archive.getvalue()))

    def read(self, slot: int) -> Record:
        if (content := self._whole(slot)) is None:
            raise InputError(f"{self._slot(slot)}: is damaged or missing; --resume runs that slot again")
        with np.load(io.BytesIO(content)) as archive:
            numbers = _structure(archive.zip.read("numbers.npy"))
            values = {name: numbers[name][()] for name in numbers.dtype.names or ()}
            values |= json.loads(str(archive["texts"]))
        if any(field.path not in values for field in FIELDS):
            values = completed(values, slot, *_header_of(self._header))
        return record_of(values, _carried(values))

    def finished_slots(self) -> int:
        """How many slots, from the first, are whole. A damaged one and all after it are run again."""
        return next(slot for slot in count() if self._whole(slot) is None)

    def assemble(self, target: IO[bytes], experiment: Experiment, slots: int) -> None:
        write_results(target, experiment, map(self.read, range(slots)), slots)

    def publish(self, experiment: Experiment, force: bool) -> None:
        """Assembled inside the folder, so that a kill leaves nothing beside it."""
        with published(self.results, force, self.folder) as file:
            self.assemble(file, experiment, experiment.options.slots)
        self.discard()

    def _slot(self, slot: int) -> Path:
        return self.folder / f"slot-{slot:06d}.npz"

    def _whole(self, slot: int) -> bytes | None:
        try:
            stored = self._slot(slot).read_bytes()
        except OSError:
            return None
        content = stored[:-_SEAL_BYTES]
        return content if content and stored[-_SEAL_BYTES:] == _seal(slot, content) else None


def _header_of(path: Path) -> tuple[Experiment, int]:
    """A file's experiment and its format."""
    with opened(path, path) as file:
        return read_experiment(file), int(file.attrs["format_version"])


def _structure(npy: bytes) -> np.ndarray:
    """NumPy takes longer to parse so long a header than the rest takes to read, and all slots share it."""
    start = npy.index(b"\n", 10) + 1
    return np.frombuffer(bytearray(npy[start:]), _type_in(npy[:start])).reshape(())


@lru_cache(maxsize=4)
def _type_in(header: bytes) -> np.dtype:
    np.lib.format.read_magic(stream := io.BytesIO(header))
    return np.lib.format.read_array_header_1_0(stream)[2]


def _seal(slot: int, content: bytes) -> bytes:
    """A checksum that also fails for a file under another slot's name."""
    return zlib.crc32(content, slot).to_bytes(_SEAL_BYTES)


def _carried_values(carried: Carried) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for prefix, part in ((_WARM, carried.warm), (_MEMORY, carried.memory)):
        if part is not None:
            values |= {prefix + name: value for name, value in vars(part).items()}
    if carried.currents is not None:
        values[_CURRENTS] = carried.currents
    return values


def _carried(values: dict[str, Any]) -> Carried:
    def part(prefix: str) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}

    return Carried(
        warm=WarmStart(**part(_WARM)) if part(_WARM) else None,
        currents=values.get(_CURRENTS),
        memory=dynsim.Memory(**part(_MEMORY)) if part(_MEMORY) else None,
    )
