"""Writing a results file, and reading its experiment back."""

import json
import zlib
from collections.abc import Iterable, Mapping
from importlib import metadata
from itertools import islice
from typing import IO, Any

import h5py
import numpy as np

from dynsim import VERDICTS
from scenarios.base import InputError, PlacedError
from scenarios.profiles import Timeline
from scenarios.schema import Case
from scenarios.sources import source_model
from scenarios.uncertainty import ErrorModel
from studies.control import Control
from studies.experiment import OUTLOOKS, Experiment
from studies.output import new_file
from studies.store._older_formats import had_hindsight, stored_options, stored_outlook
from studies.store._record import STATE_UNITS, Record
from studies.store._schema import FIELDS, FORMAT, FORMAT_VERSION, Field, axis_labels

_LIBRARIES = (
    "microgrid-testbed",
    "numpy",
    "scipy",
    "cvxpy",
    "clarabel",
    "highspy",
    "scikit-learn",
    "jax",
    "diffrax",
    "h5py",
)
_INPUT_AXES = {
    "load": ("slot", "load_column"),
    "load_forecast": ("slot", "load_column"),
    "renewable": ("slot", "site"),
    "renewable_forecast": ("slot", "site"),
    "history_actual": ("row", "site"),
    "history_forecast": ("row", "site"),
    "history_load": ("row", "load_column"),
    "history_load_forecast": ("row", "load_column"),
}
_TEXT_ATTRIBUTES = ("case", "plant_case", "options", "error_model", "profile", "versions")
_LATER_TEXT_ATTRIBUTES = ("model_code", "controller")
_PROFILE_KEYS = ("label", "notes", "delay", "hindsight")
_TEXT_DATASETS = (
    "slots/status",
    "slots/reason",
    "slots/limit",
    "plant/reason",
    "plant/state",
    "plant/operator_outcome",
    "plant/relays",
    "plant/still_out",
    "plant/pending_relays",
)
_EPOCH = "seconds since 1970-01-01 00:00:00"
_BLOCK_BYTES = 1 << 22


def write_results(target: IO[bytes], experiment: Experiment, records: Iterable[Record], slots: int) -> None:
    """Write the experiment and its first `slots` slots, holding only a few in memory."""
    labels = {"slot": np.arange(slots)} | axis_labels(experiment)
    with new_file(target) as (file, check_written):
        _write_experiment(file, experiment)
        datasets = {field: _create(file, field, labels) for field in FIELDS}
        for field, dataset in datasets.items():
            if field.units == STATE_UNITS:
                dataset.attrs["units"] = experiment.plant_grid.states.units
        for group in ("slots", "plant"):
            start = _create(file, Field(f"{group}/start", (), _EPOCH, "start of the slot, UTC", "i8"), labels)
            start[:] = _seconds(experiment.timeline)[:slots]
        size = sum(dataset.nbytes for dataset in datasets.values()) // max(slots, 1)
        remaining, done = iter(records), 0
        while block := list(islice(remaining, max(1, _BLOCK_BYTES // max(size, 1)))):
            for field, dataset in datasets.items():
                if dataset.size:
                    dataset[done : done + len(block)] = [field.of(record) for record in block]
            done += len(block)
            check_written()
        file.attrs["text_crc32"] = _text_checksum(file)


def write_experiment(target: IO[bytes], experiment: Experiment) -> None:
    """A file with only what `read_experiment` needs."""
    with new_file(target) as (file, _):
        _write_experiment(file, experiment)
        file.attrs["text_crc32"] = _text_checksum(file)


def _text_checksum(file: h5py.File) -> int:
    """HDF5 has no checksum for strings of variable length, and the case is one."""
    texts = [file.attrs[name] for name in _TEXT_ATTRIBUTES]
    texts += [file.attrs[name] for name in _LATER_TEXT_ATTRIBUTES if name in file.attrs]
    for path in _TEXT_DATASETS:
        if path in file:  # an earlier format lacks some, and a journal's header all
            texts += file[path].asstr()[()].tolist()
    return zlib.crc32(json.dumps(texts).encode())


def _write_experiment(file: h5py.File, experiment: Experiment) -> None:
    timeline = experiment.timeline
    file.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        case=experiment.case.model_dump_json(),
        plant_case=experiment.plant.model_dump_json() if experiment.plant else "",
        options=experiment.options.model_dump_json(),
        seed=experiment.options.seed,
        error_model=experiment.error_model.to_json(),
        profile=json.dumps({name: getattr(timeline, name) for name in _PROFILE_KEYS}),
        model_code=json.dumps(dict(experiment.model_code)),
        versions=json.dumps({name: _version(name) for name in _LIBRARIES}),
    )
    if experiment.control:
        file.attrs["controller"] = experiment.control.to_json()
    labels = {"slot": np.arange(len(timeline.time))}
    series: dict[str, tuple[tuple[str, ...], Any]] = {
        name: (axes, getattr(timeline, name)) for name, axes in _INPUT_AXES.items()
    }
    for name, column in zip(OUTLOOKS, ("load_column", "site"), strict=True):
        if outlook := getattr(timeline, name):
            series[f"{name}_given"] = (("planned_slot", column), outlook.given)
            series[f"{name}_before"] = (("past_slot", column), outlook.before)
            series[f"{name}_lead"] = ((column,), outlook.lead)
    for name, (axes, values) in series.items():
        if values is None:
            continue
        labels |= {axis: np.arange(size) for axis, size in zip(axes, values.shape, strict=True)}
        _dataset(file, f"input/{name}", axes, "1", "f8", labels)[...] = values
    _dataset(file, "input/start", ("slot",), _EPOCH, "i8", labels)[:] = _seconds(timeline)


def _seconds(timeline: Timeline) -> np.ndarray:
    return timeline.time.astype("datetime64[s]").astype("i8")


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def _create(file: h5py.File, field: Field, labels: Mapping[str, np.ndarray]) -> h5py.Dataset:
    dataset = _dataset(file, field.path, ("slot", *field.axes), field.units, field.dtype, labels)
    dataset.attrs["long_name"] = field.meaning
    if field.verdicts:
        dataset.attrs.update(
            flag_values=np.arange(len(VERDICTS), dtype="i1"), flag_meanings=" ".join(VERDICTS)
        )
    return dataset


def _dataset(
    file: h5py.File,
    path: str,
    axes: tuple[str, ...],
    units: str,
    dtype: str,
    labels: Mapping[str, np.ndarray],
) -> h5py.Dataset:
    """A dataset with a dimension scale on each axis. Each group has its own, so that it opens alone."""
    shape = tuple(len(labels[axis]) for axis in axes)
    if dtype == "text" or 0 in shape:
        dataset = file.create_dataset(path, shape, h5py.string_dtype() if dtype == "text" else dtype)
    else:
        rows = min(shape[0], max(1, (1 << 13) // int(np.prod(shape[1:]))))
        dataset = file.create_dataset(path, shape, dtype, chunks=(rows, *shape[1:]), fletcher32=True)
    dataset.attrs["units"] = units
    group = dataset.parent
    for position, axis in enumerate(axes):
        if axis not in group:
            text = labels[axis].dtype == object
            kind = {"dtype": h5py.string_dtype()} if text else {"fletcher32": len(labels[axis]) > 0}
            scale = group.create_dataset(axis, data=labels[axis], **kind)
            scale.make_scale(axis)
            scale.attrs["units"] = "1"
        dataset.dims[position].attach_scale(group[axis])
    return dataset


def _case(text: str, file: h5py.File) -> Case:
    """A model that is not loaded is no damage."""
    for dg in (table := json.loads(text))["dg"]:
        try:
            source_model(dg.get("model", "droop"))
        except PlacedError as error:
            raise InputError(f"{file.filename}: {error}") from None
    return Case.model_validate(table)


def read_experiment(file: h5py.File) -> Experiment:
    if "text_crc32" in file.attrs and file.attrs["text_crc32"] != _text_checksum(file):
        raise ValueError("its text does not match its checksum")
    attributes, profile = file.attrs, json.loads(file.attrs["profile"])
    outlooks: dict[str, Any] = {
        name: stored_outlook(file["input"], name) for name in OUTLOOKS if f"input/{name}_given" in file
    }
    timeline = Timeline(
        time=file["input/start"][()].astype("datetime64[s]"),
        label=profile["label"],
        notes=tuple(profile["notes"]),
        delay=profile.get("delay", 0),
        hindsight=had_hindsight(profile),
        **{
            name: file[f"input/{name}"][()]
            for name in _INPUT_AXES
            if name in file["input"] or "_load" not in name
        },
        **outlooks,
    )
    options = stored_options(json.loads(attributes["options"]), timeline)
    return Experiment(
        case=_case(attributes["case"], file),
        plant=_case(attributes["plant_case"], file) if attributes["plant_case"] else None,
        options=options,
        timeline=timeline,
        error_model=ErrorModel.from_json(attributes["error_model"], f"{file.filename}: its error model"),
        model_code=json.loads(attributes.get("model_code", "{}")),
        control=Control.from_json(attributes["controller"]) if "controller" in attributes else None,
    )
