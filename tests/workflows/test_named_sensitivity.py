import re

import numpy as np
import pytest

import jaxproj as jp
from tests.files import copy_example


def scaled_mortality(folder, factor):
    path = folder / "groundfish.dat"
    path.write_text(re.sub(r"(?<![\d.])0\.1[57](?![\d.])", lambda m: repr(float(m[0]) * factor), path.read_text()))
    return folder


@pytest.mark.slow
def test_next_years_abc_carries_m_through_f40_and_b40(tmp_path):
    """Against differences of the SPM job itself, run on edited files."""
    folders = [copy_example("groundfish", tmp_path / name) for name in ("base", "up", "down")]
    for folder in folders:
        (folder / "spm.dat").write_text(
            re.sub(r"\n2025 [\d.]+", "\n2025 90", (folder / "spm.dat").read_text())
        )  # onto the slope
    base, up, down = (
        jp.spm.run(scaled_mortality(folder, x)).advice.iloc[0]
        for folder, x in zip(folders, (1, 1 + 1e-6, 1 - 1e-6), strict=True)
    )
    result = jp.sensitivity.of(folders[0], "abc")
    assert base.ssb < 105
    np.testing.assert_allclose(result.value, base.max_abc, rtol=1e-9)
    np.testing.assert_allclose(
        result.by_parameter()["natural_mortality"], (up.max_abc - down.max_abc) / 2e-6 / base.max_abc, 1e-5
    )


@pytest.mark.slow
def test_f_msy_has_a_derivative_for_each_recruitment_estimate():
    source = jp.read(jp.example_path("groundfish"))
    result, pairs = jp.sensitivity.of(source, "fmsy", curve="ricker"), source.pairs()

    def f_msy(change):
        recruits = pairs.recruits.to_numpy() + change * (np.arange(len(pairs)) == 30)
        return jp.f_msy(
            source.stock(), jp.fitting.stock_recruit(pairs.ssb, recruits, curve="ricker", stock=source.stock()).curve
        )

    rows = result.table.query("parameter == 'recruits'")
    assert len(rows) == len(pairs)
    np.testing.assert_allclose(rows.derivative.iloc[30], (f_msy(0.05) - f_msy(-0.05)) / 0.1, rtol=1e-4)


def test_an_unknown_result_suggests_the_nearest():
    with pytest.raises(jp.InputError, match="did you mean 'fmsy'"):
        jp.sensitivity.of(jp.example_path("groundfish"), "fmys")
