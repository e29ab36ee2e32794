"""The fields of the case in a MAT-file.

SciPy's reader can crash the interpreter on a damaged file, so this file runs as a script in a process of
its own. For that it imports nothing of the project.
"""

import io
import json
import subprocess
import sys
from typing import Any, NoReturn

import numpy as np

_SECONDS = 120
_REFUSED = 65  # the child's exit code when it has printed a cause


class MatFileError(ValueError):
    """The message is the cause, without the file's name."""


def mat_fields(content: bytes) -> dict[str, Any]:
    """Real matrices as nested lists; anything else as the text "other"."""
    command = [sys.executable, "-P", "-W", "ignore", __file__]  # -P: our modules must not hide Python's
    try:
        child = subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise MatFileError(f"could not be read within {_SECONDS} s") from None
    if child.returncode:
        said = child.stdout.decode(errors="replace") if child.returncode == _REFUSED else ""
        cause = said or "it is damaged, or of another kind; save it again with -v7"
        raise MatFileError(f"is not a readable MAT-file: {cause:.200}")
    return dict(json.loads(child.stdout))


def _case_fields(content: bytes) -> dict[str, Any]:
    """Those of the one struct that has a `bus`, or else the file's variables."""
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content))
    except NotImplementedError:
        _refuse("it has version 7.3; save it again with -v7")
    fields = {name: value for name, value in variables.items() if not name.startswith("__")}
    structs = {name: value for name, value in fields.items() if _is_case(value)}
    if len(structs) > 1:
        _refuse(f"it holds several cases ({', '.join(structs)}); save one alone")
    for struct in structs.values():
        fields = {name: struct[name].item() for name in struct.dtype.names}
    return {name: _plain(np.asarray(value)) for name, value in fields.items()}


def _refuse(cause: str) -> NoReturn:
    sys.stdout.buffer.write(cause.encode())
    sys.exit(_REFUSED)


def _is_case(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and "bus" in (value.dtype.names or ())


def _plain(value: np.ndarray) -> Any:
    if value.size == 0:
        return []
    return value.real.tolist() if value.dtype.kind in "iufc" and not value.imag.any() else "other"


if __name__ == "__main__":
    json.dump(_case_fields(sys.stdin.buffer.read()), sys.stdout)
