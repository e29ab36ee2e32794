"""The state matrix, in the files that control designers read."""

from pathlib import Path

import numpy as np

from scenarios.base import Floats, published
from studies.output import write_csv

ENDINGS = (".csv", ".mat", ".npz", ".npy")


def write_matrix(path: Path, matrix: Floats, names: list[str], scale: Floats) -> None:
    """`matrix` acts on the states times `scale`. A .npy file has room for the matrix alone."""
    ending = path.suffix.lower()
    if ending == ".csv":
        import pandas as pd

        labels = [
            name if factor == 1 else f"{name}*{factor:.12g}"
            for name, factor in zip(names, scale, strict=True)
        ]
        write_csv(pd.DataFrame(matrix, pd.Index(labels, name="state"), labels).reset_index(), path)
        return
    with published(path) as file:
        if ending == ".mat":
            from scipy.io import savemat

            contents = {"J": matrix, "state_names": np.array(names, dtype=object), "state_scale": scale}
            savemat(file, contents, oned_as="column")
        elif ending == ".npz":
            np.savez(file, J=matrix, state_names=names, state_scale=scale)
        else:
            np.save(file, matrix)
