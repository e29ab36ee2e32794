"""A sweep from end to end: check the study, run what is missing, write the table and the plots."""

from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios.base import InputError
from studies.experiment import Progress, stage
from studies.loop import available_cores
from studies.output import write_csv
from studies.sweeps._cluster import local_client, on_cluster, remote_client, require_dask
from studies.sweeps._folder import Folder
from studies.sweeps._inputs import Inputs, Job
from studies.sweeps._study import Study, read_study
from studies.sweeps._table import ERROR, Row, as_frame, write_hdf5
from studies.sweeps._task import attempt

if TYPE_CHECKING:
    import pandas as pd

MAX_WORKERS = 512


@dataclass(frozen=True, eq=False)
class Sweep:
    grid: tuple[str, ...]  # the settings that vary
    points: tuple[Row, ...]  # the table's rows, in the grid's order
    reused: int  # points that were finished before this call
    folder: Path
    plots: tuple[Path, ...]
    notes: tuple[str, ...] = ()

    @property
    def table(self) -> "pd.DataFrame":
        return as_frame(self.points)

    @property
    def exit_code(self) -> int:
        """3 if a point gave no answer, else 1 if any fails, else 0."""
        verdicts = {row["verdict"] for row in self.points}
        return 3 if verdicts - {"pass", "fail"} else int("fail" in verdicts)


def sweep(
    study: str | Path | Mapping[str, Any],
    *,
    out: str | Path,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run every point of a study, given as a TOML file or a dictionary, into the folder `out`.

    One worker is this process. More are spawned, so a script calls this under `if __name__ == "__main__":`.
    """
    _check_workers(workers, scheduler)
    plan, folder = read_study(study), Folder(Path(out))
    points, inputs = plan.points(), Inputs(plan)
    workers = min(workers or _cores(), len(points))
    if scheduler is not None or workers > 1:
        require_dask()
    with stage("Checking every point"):
        code = inputs.check()
    folder.check_inputs(inputs.files())
    report = progress or (lambda *_: None)
    with ExitStack() as stack:
        # Connected first, so that a mistyped address with --force costs no results.
        client = None if scheduler is None else stack.enter_context(remote_client(scheduler))
        stack.enter_context(folder.claimed(plan, inputs.digests(), code, resume=resume, force=force))
        rows = {number: row for number, point in enumerate(points) if (row := folder.finished(point))}
        files = {number: folder.file(point) for number, point in enumerate(points) if number not in rows}
        report(len(rows), len(points))
        if client is None and min(workers, len(files)) > 1:
            with stage("Starting the workers"):
                client = stack.enter_context(local_client(min(workers, len(files))))
        finishing = _finishing(client, files, lambda n: inputs.job(points[n]), scheduler is None)
        for number, row in stack.enter_context(closing(finishing)):
            folder.record(points[number], row)
            rows[number] = row
            report(len(rows), len(points))
        return _published(plan, folder, rows, len(points) - len(files))


def _finishing(
    client: Any, files: dict[int, Path], job: Callable[[int], Job], shared_disk: bool
) -> Generator[tuple[int, Row], None, None]:
    if client is None:
        return ((number, attempt(job(number), path)) for number, path in files.items())
    return on_cluster(client, files, job, shared_disk)


def _published(study: Study, folder: Folder, rows: dict[int, Row], reused: int) -> Sweep:
    from studies.sweeps._plots import draw_plots

    records = []
    for number, point in enumerate(study.points()):
        file = (
            "" if rows[number]["verdict"] == ERROR else folder.file(point).relative_to(folder.path).as_posix()
        )
        records.append(point | rows[number] | {"file": file})
    table = as_frame(records)
    write_csv(table, folder.csv)
    write_hdf5(table, study, folder.hdf5)
    plots = draw_plots(table, list(study.grid), folder.plots)
    return Sweep(tuple(study.grid), tuple(records), reused, folder.path, plots, folder.notes())


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers sizes a local cluster, and --scheduler brings its own; give one of them")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers must be between 1 and {MAX_WORKERS}, not {workers}")
    if scheduler is not None and not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")


def _cores() -> int:
    """Those that this process may use, which in a container or a batch job are not all of the machine's."""
    if find_spec("dask") is None:
        return available_cores()
    from dask.system import CPU_COUNT

    return CPU_COUNT
