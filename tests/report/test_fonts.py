"""Names in any script can be told apart in a plot."""

import re

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import font_manager
from matplotlib.figure import Figure

import jaxproj as jp
from jaxproj.report import fonts, multiples, run_plots, style
from jaxproj.report.chart_image import png, stand_in_key

pytestmark = pytest.mark.filterwarnings("error:Glyph")

NAMES = ["現状維持", "漁獲削減", "현상 유지", "ปลาทูน่า", "F 50% 削減"]
STAND_IN = r"\[[A-Z]{4,}\]"
YEARS, LEVEL = np.arange(2030, 2033), np.ones(3)


@pytest.fixture(autouse=True)
def _without_other_fonts(monkeypatch):
    monkeypatch.setattr(fonts, "_FALLBACKS", ())


@pytest.fixture
def japanese_font(tmp_path, monkeypatch):
    """Install a synthetic font that has a triangle for each character of the first name."""
    glyphs = {".notdef": TTGlyphPen(None).glyph()}
    for number, letter in enumerate(NAMES[0], start=1):
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        pen.lineTo((200 * number, 800))
        pen.lineTo((900, 0))
        pen.closePath()
        glyphs[f"uni{ord(letter):X}"] = pen.glyph()
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(letter): f"uni{ord(letter):X}" for letter in NAMES[0]})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path := tmp_path / "triangles.ttf")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    font_manager.fontManager.addfont(path)
    monkeypatch.setattr(fonts, "_FALLBACKS", ("Triangles",))


def chart(names):
    fans = [multiples.Fan(YEARS, LEVEL, LEVEL, LEVEL)] * len(names)
    return multiples.Multiples(names, [multiples.Row("SSB", fans)]).chart("", "")


def test_what_no_font_has_gets_a_stand_in_and_the_rest_stays():
    with fonts.collecting_key() as key:
        labels = [style.text(name) for name in NAMES]
        assert style.text("現状\n維持") == labels[0]  # as a panel's title wraps it
        assert [style.text(name) for name in ("Nouméa", "Минтай", "SSB ≥ 1")] == ["Nouméa", "Минтай", "SSB ≥ 1"]
    assert len(set(labels)) == len(NAMES) and all(label.isascii() for label in labels)
    assert [re.sub(STAND_IN, lambda match: key[match[0]], label) for label in labels] == NAMES


def test_names_whose_hashes_start_alike_still_differ(monkeypatch):
    monkeypatch.setattr(fonts, "_SHORTEST", 1)
    monkeypatch.setattr(fonts, "_names_by_stand_in", {})
    with fonts.collecting_key():
        assert len({style.text(chr(0x4E00 + number)) for number in range(100)}) == 100


def test_a_font_that_has_the_characters_draws_them(japanese_font):
    assert stand_in_key(png(chart([NAMES[0], "F40%"]))) == []
    (line,) = stand_in_key(png(chart(NAMES[:2])))
    assert line.endswith(NAMES[1])


def test_a_plot_on_the_users_own_axes_uses_such_a_font_or_explains_itself(japanese_font):
    fan = run_plots.Fan(YEARS, LEVEL, LEVEL, LEVEL, np.empty((0, 3)))
    fans = run_plots.Fans(dict.fromkeys(NAMES[:2], fan), {}, NAMES[0], None)
    with pytest.warns(jp.InputWarning, match=f"{STAND_IN} in the plot stands for {NAMES[1]}"):
        ax = run_plots.plot_together(fans, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[0].get_text() == ax.get_ylabel() == NAMES[0]


@given(st.lists(st.text("ab漁獲", min_size=1, max_size=3), min_size=2, unique=True), st.sampled_from(["x", "鮪"]))
def test_long_names_that_differ_only_in_the_middle_stay_distinct(middles, filler):
    names = [(filler * 15).join(["", *middle, "", ""]) for middle in middles]
    labels = style.shortened_apart(names)
    assert len(set(labels)) == len(names) and max(map(style.width, labels)) <= 44
    assert len({"".join(lines) for lines in multiples.wrapped_apart(names, 0.5)}) == len(names)


@pytest.mark.slow
def test_a_report_explains_the_stand_ins_under_each_figure(tmp_path):
    text = f"years = 2\nreplicates = 1\n[stock]\nsource = '{jp.example_path('groundfish').as_posix()}'\n"
    text += '[recruitment.r]\ntype = "mean"\n[scenarios]\n'
    for name, f in zip(NAMES[:2], (0.1, 0.2), strict=True):
        text += f'"{name}".harvest = [{{ rule = "f", f = {f} }}]\n'
    (tmp_path / "scenario.toml").write_text(text, "utf-8")
    jp.write(jp.scenario.run(tmp_path / "scenario.toml"), tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    key = stand_in_key((tmp_path / "out" / "projections.png").read_bytes())
    assert [line.partition(" is ")[2] for line in key] == NAMES[:2]
    assert page.count(f'<p class="key">{"; ".join(key)}.</p>') >= 2
