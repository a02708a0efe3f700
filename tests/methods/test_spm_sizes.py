"""The limit on stored bytes, against what SPM's jobs keep."""

import numpy as np
import pytest

import jaxproj as jp
from jaxproj import limits
from jaxproj.formats.spm.control import read_spm
from jaxproj.methods.spm.sizes import Size
from tests.editing import copy_example, set_values


@pytest.mark.parametrize("detail", [False, True])
def test_the_count_covers_what_a_result_holds(detail):
    folder, options = jp.example_path("groundfish"), {"simulations": 40, "detail": detail}
    summary = jp.spm.run(folder, **options)._stocks[0].summary
    tables = [summary.mean, summary.sd, summary.percentiles, summary.detail or {}]
    held = sum(np.size(values) for table in tables for values in table.values())
    assert held <= Size.of(read_spm(folder), options).result_values < 1.5 * held


def test_the_sample_for_percentiles_counts(tmp_path, monkeypatch):
    folder = copy_example("groundfish", tmp_path)
    set_values(folder / "spm.dat", years=9000)
    monkeypatch.setattr(limits, "STORED_BYTES", 8 * 1000 * 9000 * 7 * 4)
    with pytest.raises(jp.InputError, match=r"stored bytes: .* above the limit"):
        jp.spm.run(folder, detail=False)


def test_a_batch_counts_all_of_its_results(tmp_path, monkeypatch):
    folders = [copy_example("groundfish", tmp_path / name) for name in "abc"]
    monkeypatch.setattr(limits, "STORED_BYTES", 8 * 5_000_000)  # each has 1,000 x 7 x 15 rows of detail
    with pytest.raises(jp.InputError, match=r"stored bytes: .* fewer folders"):
        jp.spm.run_many(folders)


def test_a_comparison_counts_the_numbers_at_age_of_every_simulation():
    folder = jp.example_path("groundfish")
    with pytest.raises(jp.InputError, match=r"stored bytes: .* compare with fewer simulations"):
        jp.spm.compare(folder, folder, simulations=5_000_000, detail=False)
