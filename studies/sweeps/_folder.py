"""A sweep's folder: what study it holds, and which points are done."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scenarios.base import DRAFTS, InputError, WriteError, published, unwritable
from studies.output import exclusive, make_folder
from studies.sweeps._study import Study, Values, shown
from studies.sweeps._table import ERROR, FIGURES, LATER_FIGURES, Row

_VERSION = 1
_DIGITS = 16


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.runs, self.plots = path, path / "runs", path / "plots"
        self.csv, self.hdf5, self._manifest = path / "table.csv", path / "table.h5", path / "sweep.json"

    @contextmanager
    def claimed(self, study: Study, digests: dict[str, str], resume: bool, force: bool) -> Iterator[None]:
        """Hold the folder for this study. With both flags, a study that cannot be resumed starts again."""
        make_folder(self.path)
        with exclusive(self.path, f"{self.path}: another sweep is writing it"):
            manifest = {"version": _VERSION, "shared": study.shared, "grid": study.grid, "inputs": digests}
            self._make_room(manifest, resume, force)
            _write_json(self._manifest, manifest)
            try:
                yield
            except WriteError as error:
                raise WriteError(
                    error.fault, "the finished points are kept, and --resume continues"
                ) from None

    def file(self, point: Values) -> Path:
        """Named by the point's values, so that it keeps its name when the grid grows."""
        digest = hashlib.sha256(json.dumps(point, sort_keys=True).encode()).hexdigest()
        return self.runs / f"{digest[:_DIGITS]}.h5"

    def finished(self, point: Values) -> Row | None:
        """The point's row, if that and its file are still there."""
        file = self.file(point)
        try:
            note = json.loads(file.with_suffix(".json").read_bytes())
            row = {name: (LATER_FIGURES | note["row"])[name] for name in ("verdict", *FIGURES, "reason")}
            return row if note["bytes"] == file.stat().st_size else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def record(self, point: Values, row: Row) -> None:
        """A point that did not run is not recorded, so that resuming tries it again."""
        if row["verdict"] != ERROR:
            file = self.file(point)
            _write_json(file.with_suffix(".json"), {"point": point, "bytes": file.stat().st_size, "row": row})

    def _make_room(self, manifest: dict[str, Any], resume: bool, force: bool) -> None:
        """Only files with our own names are ever removed."""
        outputs = [*filter(Path.exists, (self.csv, self.hdf5)), *self.plots.glob("by-*.png")]
        runs = sorted(self.runs.glob("[0-9a-f]" * _DIGITS + ".*"), key=lambda path: path.suffix != ".json")
        refusal = None
        if self._manifest.exists():
            refusal = self._change(manifest) if resume else "holds a sweep already; --resume continues it"
        elif outputs or runs:
            refusal = f"holds {(outputs + runs)[0].name}, which is not from a sweep that can be resumed"
        if refusal and not force:
            raise InputError(f"{self.path}: {refusal}; --force replaces it")
        try:
            for path in (*(outputs + runs if refusal else ()), *self.runs.glob(DRAFTS)):
                shutil.rmtree(path) if path.suffix == ".partial" else path.unlink()
            self.runs.mkdir(exist_ok=True)
            self.plots.mkdir(exist_ok=True)
        except OSError as error:
            raise unwritable(Path(error.filename or self.path), error) from None

    def _change(self, new: dict[str, Any]) -> str | None:
        try:
            old = json.loads(self._manifest.read_bytes())
            if old["version"] > _VERSION:
                return "holds a sweep of a newer version of the testbed"
            difference = next(_differences(old, new), None)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return f"its {self._manifest.name} is damaged, or not a sweep's"
        return difference and f"cannot resume, for in the stored sweep {difference}"


def _differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """A grid may gain values. Any other change would mix two studies in one table."""
    if old["grid"].keys() != new["grid"].keys():
        yield f"the grid varies {', '.join(old['grid'])}, not {', '.join(new['grid'])}"
    for key in old["shared"] | new["shared"]:
        was, now = (each["shared"].get(key, "left out") for each in (old, new))
        if was != now:
            yield f"{key} is {shown(was)}, not {shown(now)}"
    for key, values in old["grid"].items():
        kept = set(map(json.dumps, new["grid"][key]))
        yield from (f"{key} also takes the value {shown(v)}" for v in values if json.dumps(v) not in kept)
    for name, digest in old["inputs"].items():
        if new["inputs"].get(name) != digest:
            yield f"the {name} had other contents"
    overlapping = [[key for key in (*each["shared"], *each["grid"]) if "." in key] for each in (old, new)]
    if overlapping[0] != overlapping[1]:  # dg.*.kp_percent and dg.2.kp_percent do not commute
        yield f"the case's values are set in the order {', '.join(overlapping[0])}"


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with published(path) as file:
        file.write(json.dumps(content, indent=1).encode())
