"""Writing a case as TOML."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from scenarios._case import Case
from scenarios._input_error import InputError


def write_case(case: Case, path: str | Path) -> None:
    """Write a file that needs no other and loads back equal. It replaces any file at `path`."""
    table = case.model_dump(exclude_none=True)
    network = table["network"]
    listed = case.network.model_dump(include={"bus", "line"}, exclude_defaults=True)
    rows = _pairs({key: table[key] for key in ("format", "name", "frequency_hz", "notes")})
    rows += ["", "[risk]", *_pairs(table["risk"])]
    for kind in ("dg", "renewable"):
        for unit in table[kind]:
            rows += ["", f"[[{kind}]]", *_pairs(unit)]
    rows += ["", "[network]", *_pairs({key: network[key] for key in network if key not in ("bus", "line")})]
    for kind, entries in listed.items():
        rows += [f"{kind} = [", *(f"  {{ {', '.join(_pairs(entry))} }}," for entry in entries), "]"]
    write_text("\n".join(rows) + "\n", Path(path))


def write_text(text: str, path: Path) -> None:
    """Publish by rename, so that a failure leaves an earlier file whole."""
    partial = path.parent / f"{path.name}.{os.getpid()}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(text, encoding="utf-8")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_literal(value)}" for key, value in table.items()]


def _literal(value: Any) -> str:
    """tomli-w's spelling of a value, but with a list on one line and a whole number without its `.0`."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n").removesuffix(".0")
