import csv

import numpy as np
import pandas as pd
import pytest

from studies.output import write_csv


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_cannot_become_a_formula_and_numbers_keep_every_digit(tmp_path, dtype):
    texts = ["=1+1", "+x", "-x", "@x", " =x", "\t1", "a\r=b", "Zürich, a-b"]
    frame = pd.DataFrame({"=name": pd.Series(texts, dtype=dtype), "eta": [-1 / 3] * 7 + [np.nan]})
    write_csv(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "eta"]
    assert [row[0] for row in rows] == ["'" + text for text in texts[:6]] + texts[6:]
    assert [float(rows[0][1]), rows[-1][1]] == [-1 / 3, ""]
    assert list(frame["=name"]) == texts
