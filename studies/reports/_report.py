"""`report`: read the runs, draw them, and write the page and the figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib import rc_context

from scenarios.base import InputError, check_free, published
from studies.experiment import stage
from studies.output import check_not_a_run, drawable, make_folder, numbered_names, save_figure
from studies.reports._page import Chapter, render_page
from studies.reports._plates import Plate, comparison_plates, run_plates
from studies.reports._responses import responses
from studies.reports._view import RunView
from studies.store import Results, RunLike, as_results
from studies.verdict import Summary, dispatcher_words

_MAX_LABEL = 24  # characters


@dataclass(frozen=True)
class Report:
    """What `report` wrote."""

    page: Path
    figures: tuple[Path, ...]
    summaries: tuple[Summary, ...]  # one for each run, in order
    notes: tuple[str, ...]  # what was thinned


def report(
    run: RunLike,
    *others: RunLike,
    out: str | Path | None = None,
    figures: str | Path | None = None,
    force: bool = False,
) -> Report:
    """Write one self-contained page on a run, or on several side by side.

    Without `out`, the page is the first free one of report.html, report-2.html, ... With `figures`, that
    folder gets each figure as PDF and PNG.
    """
    runs = [as_results(each) for each in (run, *others)]
    page = _default_page(force) if out is None else Path(out)
    check_not_a_run(page)
    check_free(page, force)
    chapters = [_chapter(RunView(each, label)) for each, label in zip(runs, _labels(runs), strict=True)]
    with stage("Drawing the comparison"):
        compared = list(comparison_plates([(chapter.view, chapter.responses) for chapter in chapters]))
    files = {} if figures is None else _figure_files(Path(figures), page, chapters, compared, force)
    with stage("Writing the page"):
        text = render_page(chapters, compared)
    with published(page, force) as file:
        file.write(text.encode(errors="replace"))  # a file's name need not be valid Unicode
    # Publishers refuse the default font, Type 3.
    with stage("Writing the figures"), rc_context({"pdf.fonttype": 42}):
        for path, plate in files.items():
            save_figure(plate.figure, path)
    views = [chapter.view for chapter in chapters]
    notes = dict.fromkeys(note for view in views for note in view.thinning)
    return Report(page, tuple(files), tuple(view.summary for view in views), tuple(notes))


def _default_page(force: bool) -> Path:
    return next(name for name in numbered_names("report", ".html") if force or not name.exists())


def _chapter(view: RunView) -> Chapter:
    with stage(f"Drawing {view.label}"):
        found = responses(view) if view.slots else []
        return Chapter(view, found, list(run_plates(view, found)))


def _labels(runs: Sequence[Results]) -> list[str]:
    """The methods or controllers if they tell the runs apart, else numbered file names."""
    dispatchers = [_legible(dispatcher_words(run.summary)) for run in runs]
    if len(set(dispatchers)) == len(runs):
        return dispatchers
    return [f"{number}. {_legible(run.path.stem)}" for number, run in enumerate(runs, start=1)]


def _legible(name: str) -> str:
    """Short, and in letters that the font has."""
    name = "".join(c if c.isprintable() and drawable(c) else "?" for c in name)
    return name if len(name) <= _MAX_LABEL else name[: _MAX_LABEL - 1] + "…"


def _figure_files(
    folder: Path, page: Path, chapters: Sequence[Chapter], compared: list[Plate], force: bool
) -> dict[Path, Plate]:
    """Where each figure goes. All are checked before the first is written."""
    named = {plate.name: plate for plate in compared}
    for number, chapter in enumerate(chapters, start=1):
        prefix = f"run{number}-" if len(chapters) > 1 else ""
        named |= {prefix + plate.name: plate for plate in chapter.plates}
    files = {folder / f"{name}.{kind}": plate for name, plate in named.items() for kind in ("pdf", "png")}
    if page.resolve() in {path.resolve() for path in (folder, *files)}:
        raise InputError(f"{page}: --figures needs this name too; give --out another")
    make_folder(folder)
    for path in files:
        check_free(path, force)
    return files
