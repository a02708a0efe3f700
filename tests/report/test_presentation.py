"""What all reports share: headings, digits, axes and units. And the figures of the papers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxproj as jp
from jaxproj.methods.spm.verdicts import years_read
from jaxproj.report import style
from jaxproj.report.digits import cells
from jaxproj.report.document import Table
from jaxproj.report.tables import columns, name_in_sentence
from jaxproj.report.writing import describe
from tests.plain_spm import PlainStock


def drawn(report, file):
    (chart,) = (chart for chart in report.charts if chart.file == file)
    chart.draw(figure := Figure(chart.size))
    return figure


@given(st.lists(st.floats(-1e9, 1e9).filter(lambda x: x == 0 or abs(x) > 1e-12), min_size=1, max_size=6))
def test_a_column_has_the_same_decimals_throughout_and_reads_back(values):
    texts, largest = cells(values), max(map(abs, values))
    assert len({len(text.partition(".")[2]) for text in texts if "e" not in text and float(text.replace(",", ""))}) <= 1
    for value, text in zip(values, texts, strict=True):
        read = float(text.replace(",", ""))
        assert abs(read - value) <= (0.05 * abs(value) if "e" in text else 0.005 * largest)
        assert read or abs(value) <= 1e-9 * largest


def test_a_table_has_the_fields_headings_and_leaves_the_users_names():
    frame = pd.DataFrame(
        {"year": [2030, 2031], "max_abc": [12345.6, 99.0], "probability": [0.0001, 1.0], "my_fleet": [True, False]}
    )
    assert [(column.heading, *column.cells) for column in columns(Table("", frame), {"catch": "t"})] == [
        ("Year", "2030", "2031"),
        ("maxABC (t)", "12,346", "99"),
        ("Probability", "<0.001", "1.000"),
        ("my_fleet", "Yes", "No"),
    ]


@pytest.mark.parametrize(
    ("ends", "label"),
    [
        ((0, 3e6), "1,000,000"),
        ((0, 4e8), "200 million"),
        ((2e7, 2e7 + 4), "20.000002 million"),
        ((1990, 2030), "2000"),
        ((-2e-6, 2e-6), "\u22121\u00d710\u207b\u2076"),
    ],
)
def test_an_axis_has_no_multiplier_in_its_corner(ends, label):
    ax = style.axes(Figure().subplots())
    ax.set_ylim(*ends)
    ax.figure.draw_without_rendering()
    labels = [each.get_text() for each in ax.get_yticklabels()]
    assert label in labels and len(set(labels)) == len(labels) and not ax.yaxis.get_offset_text().get_text()


def test_the_modules_that_draw_load_no_jax():
    names = [path.stem for path in Path(style.__file__).parent.glob("*_plots.py")]
    modules = ", ".join(f"jaxproj.report.{name}" for name in (*names, "multiples", "histograms", "reference_points"))
    program = f"import sys, {modules}; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_spms_scenarios_have_a_panel_each_with_the_means_behind_the_verdicts(tmp_path):
    stock = PlainStock.of(adults=0.47, young=0.1)
    result = jp.spm.run(stock.write(tmp_path), mean_recruitment=True)
    summary = result._stocks[0].summary
    summary.percentiles["ssb"][1] = 0.0  # so that a median would show
    ssb = drawn(describe(result, {"ssb": "kt"}), "scenarios.png").axes[0]
    lines, dots = ([line for line in ssb.lines if (line.get_marker() == "o") == is_dot] for is_dot in (False, True))
    assert len(lines) == 7 and "(kt)" in ssb.get_ylabel()
    assert (np.diff(np.concatenate([line.get_xdata() for line in lines])) > 0).all()
    paths = {number: [year["ssb"] for year in stock.project(number, 14)] for number in (1, 6, 7)}
    for number, path in paths.items():
        np.testing.assert_allclose(lines[number - 1].get_ydata(), path, rtol=1e-8)
    np.testing.assert_allclose([dot.get_ydata()[0] for dot in dots], [paths[6][0], paths[7][2]], rtol=1e-8)
    bands = [len(jp.spm.plot_scenarios(result, scenario=n, ax=Figure().subplots()).collections) for n in (None, 6)]
    assert bands == [0, 1]


def test_a_verdict_between_the_two_levels_reads_a_later_year_too():
    ssb = np.full((7, 14), 120.0)
    ssb[5, 0], ssb[6, 2] = 70, 40
    assert years_read(ssb, 100, "current") == [(6, 0), (6, 10), (7, 2)]
    assert years_read(ssb, 100, "2005") == [(6, 1), (7, 13)]


def test_reference_points_are_also_percentages_of_unfished(tmp_path):
    stock = PlainStock.of()
    result = jp.reference.table(stock.write(tmp_path), ["F40%"])
    (point,) = result.points.itertuples()
    assert point.ssb_percent_of_unfished == pytest.approx(40)
    expected = 100 * (stock.survivors(point.f) @ stock.weight) / (stock.survivors(0.0) @ stock.weight)
    assert point.biomass_percent_of_unfished == pytest.approx(expected, rel=1e-4)
    for units, message in (({"sbb": "t"}, "did you mean 'ssb'"), (" ", "expected a name"), (1000, "expected a name")):
        with pytest.raises(jp.InputError, match=message):
            jp.write(result, tmp_path / "out", units=units)
    assert not (tmp_path / "out").exists()


def test_histograms_count_the_years_and_the_bootstraps():
    folder = jp.example_path("albacore")
    history = pd.read_csv(folder / "history.csv", comment="#")
    panels = drawn(describe(jp.describe(folder, point_estimate="0")), "histograms.png").axes
    past, last = history.query("member == 0").ssb.dropna(), history.query("year == year.max()").ssb
    for ax, values in ((panels[0], past), (panels[3], last)):
        counts, edges, _ = ax.patches[0].get_data()
        assert (counts.sum(), edges[0], edges[-1]) == pytest.approx((len(values), values.min(), values.max()))


def test_a_sentence_keeps_the_capitals_of_abbreviations_and_classes():
    names = ["Fleet share", "ssb", "BevertonHolt.steepness", "Sloped.trigger"]
    assert [name_in_sentence(name) for name in names] == ["fleet share", "SSB", *names[2:]]
