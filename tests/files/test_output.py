from pathlib import Path

import numpy as np
import pandas as pd

from jaxproj.files.number_text import joined, number_fields, text_fields
from jaxproj.files.output import csv_text, file_names


def test_names_stay_text_in_csv_and_in_file_names():
    table = pd.DataFrame({"name": ["=1+1", 'a,"b"', "@x", "-fleet"], "value": [1.5, -2, 3, 4]})
    assert csv_text(table).splitlines() == ["name,value", "'=1+1,1.5", '"a,""b""",-2', "'@x,3", "'-fleet,4"]
    safe = file_names(["../x", "X", "..", "a/b\\c", "鮪"])
    assert safe == ["x", "X_2", "unnamed", "a_b_c", "鮪"]
    assert all(Path(name).name == name for name in safe)


def test_numbers_are_written_as_python_writes_them():
    rng = np.random.default_rng(0)
    edges = [0, -0.0, 1, 10, 1e-4, 9.9999996e-5, 1e7, 9999999.5, 0.99999995, 0.99999994, 1234567.5, 1234568.5, 1000000]
    odd = [np.nan, np.inf, -1.2345678e-100, 5e-324, -3.5]
    values = np.concatenate([10 ** rng.uniform(-6, 9, 30_000), (10 ** rng.uniform(-3, 8, 9_000)).round(2), edges, odd])
    rows = values.reshape(-1, 3)
    expected = "".join(f"鮪;{a:.7g};{b:.7g};{c:.7g}\n" for a, b, c in rows)
    assert joined([text_fields(["鮪"]), number_fields(rows, ";"), text_fields(["\n"])]).decode() == expected
