import numpy as np
import pytest

import jaxproj as jp
from tests.study.test_scenario_recruitment import study_of

FILE = """r = { type = 'constant', value = 100 }
[thresholds]
high = { quantity = 'f', above = true, value = 0.5 }
low = { value = 100 }
"""


def run(folder, text):
    study_of(folder, FILE + text)
    return jp.scenario.run(folder)


def catch_in_2021(m=0.3):
    """After a year at F = 1, from the numbers 150, 80 and 90 with weights 1, 2 and 4."""
    biomass = 100 + np.exp(-1 - m) * (150 * 2 + 170 * 4)
    return biomass * 0.5 / (0.5 + m) * (1 - np.exp(-0.5 - m))


@pytest.mark.slow
def test_the_table_has_the_catch_at_each_limit_on_f(tmp_path):
    table = run(tmp_path, "[p_star]\nyear = 2021\nprobabilities = [0.4]")["p_star"]
    assert list(table.columns) == ["scenario", "threshold", "probability", "year", "catch", "standard_error"]
    assert list(table["threshold"]) == ["high"]
    assert table["catch"].item() == pytest.approx(catch_in_2021(), rel=1e-8)


@pytest.mark.slow
def test_a_catch_beyond_the_search_is_left_empty_with_a_warning(tmp_path):
    with pytest.warns(jp.InputWarning, match="is not reached by any catch searched"):
        table = run(tmp_path, "[p_star]\nyear = 2021\nprobabilities = [0.4]\nupper = 1")["p_star"]
    assert table["catch"].isna().all()


@pytest.mark.slow
def test_its_sensitivity_to_natural_mortality(tmp_path):
    found = run(tmp_path, "[sensitivity]\nof = 'p-star'\nthreshold = 'high'\nyear = 2021\nprobability = 0.4")
    table = found.parts["sensitivity"].table
    slope = table.loc[table["parameter"] == "natural_mortality", "derivative"].sum()
    assert slope == pytest.approx((catch_in_2021(0.3 + 1e-6) - catch_in_2021(0.3 - 1e-6)) / 2e-6, rel=1e-6)
