import dataclasses
import math

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.model.recruitment.curves import BevertonHolt

GRID = jp.example_path("tuna-grid")
RUN = GRID / "grid" / "h0.65_slow_mlow"


@pytest.fixture
def tables(tmp_path):
    """A synthetic stock of two ages."""
    (tmp_path / "biology.csv").write_text("age,m,weight,maturity,selectivity\n1,0.2,2,0.5,0.1\n2,0.3,5,1,0.4\n")
    (tmp_path / "numbers.csv").write_text("year,1,2\n2020,100,50\n")
    return tmp_path


def facts(description, title="What was read"):
    return dict(description.digest[title].itertuples(index=False))


def test_tables_are_shown_as_they_were_given(tables):
    history = "year,catch,ssb\n2016,99,1\n2017,10,1\n2018,20,1\n2019,60,1\n"
    (tables / "history.csv").write_text(history)
    description = jp.describe(tables)
    assert description.fleets.to_numpy().tolist() == [[1, "all", 30, 1, 0.4, 2]]
    assert description.schedules.iloc[:, 2:].to_numpy().tolist() == [
        [1, 0.2, 2, 0.5, 1, 100, 0.1],
        [2, 0.3, 5, 1, 5, 50, 0.4],
    ]
    assert "Fleets, with the mean dead catch of 2017-2019" in repr(description)
    assert facts(description).items() >= {"Ages": "1 to 2+", "First projected year": "2020", "Curve": "none"}.items()


def test_without_past_catch_the_first_year_stands_in(tables):
    description = jp.describe(tables)
    baranov = 100 * 2 * 0.1 / 0.3 * (1 - math.exp(-0.3)) + 50 * 5 * 0.4 / 0.7 * (1 - math.exp(-0.7))
    assert description.fleets["catch"].item() == pytest.approx(baranov)
    assert "the catch projected for 2020 at F = 1" in repr(description)


def test_seasons_add_up_by_their_lengths_and_only_spawners_have_output(tables):
    stock = jp.Stock(
        numbers=[[10, 20], [30, 40]],
        natural_mortality=np.reshape([0.4, 0.8], (2, 1, 1)),
        weight=2.0,
        maturity=0.5,
        selectivity=np.reshape([1.0, 0.0, 0.2, 0.0], (2, 2, 1, 1)),
        season_length=[0.25, 0.75],
        groups=["female", "male"],
        spawning_groups=["female"],
        fleets=["<b>net</b>", "idle"],
    )

    class Numbered(jp.Assessment):
        fleet_numbers = {"<b>net</b>": 3, "idle": 7}  # noqa: RUF012
        catch_by_fleet = pd.DataFrame({"idle": [0.0, 0.0], "<b>net</b>": [4.0, 6.0]}, [2018, 2019])

    source = jp.read(tables)
    fields = {field.name: getattr(source, field.name) for field in dataclasses.fields(jp.Assessment)}
    description = jp.describe(Numbered(**fields | {"base": stock}))
    at_age, fleets = description.stocks[0].at_age, description.fleets
    assert at_age[["natural_mortality", "f"]].to_numpy() == pytest.approx(np.tile([0.7, 0.4], (4, 1)))
    assert at_age["spawning_output"].tolist() == [1, 1, 0, 0]
    assert description.schedules["numbers"].sum() == 100
    assert (fleets["number"].tolist(), fleets["catch"].tolist()) == ([3, 7], [5, 0])
    assert fleets["peak_age"].isna().tolist() == [False, True]
    assert "&lt;b&gt;net" in description._repr_html_() and "<b>" not in description._repr_html_()


def test_any_curve_is_named_with_its_fields(tables):
    class SurvivalBased(BevertonHolt):
        beta: float = eqx.field(default=2.0)

    curve = SurvivalBased(0.7, r0=1200.0, ssb0=50.0, capped=True)
    description = jp.describe(dataclasses.replace(jp.read(tables), curve=curve))
    parameters = "steepness = 0.7, r0 = 1,200, ssb0 = 50, beta = 2"
    assert facts(description)["Curve"] == f"Survival based, {parameters}, with recruits held at r0 above ssb0"


def test_multifan_fisheries_have_the_catches_that_it_prints():
    printed = Blocks(RUN / "catch.rep.gz").array("Catch by year (across) by fishery (down)", 6, 96)
    description = jp.describe(RUN, fisheries="each", f_years=(2023, 2024), regions="pool")
    np.testing.assert_allclose(description.fleets["catch"], printed[:, -8:].sum(axis=1) / 2, rtol=1e-6)
    assert facts(description)["Areas"] == "3, pooled into one"
    regional = jp.describe(RUN, fisheries="each", f_years=(2023, 2024))  # whose catches follow from four-digit Fs
    np.testing.assert_allclose(regional.fleets["catch"], printed[:, -8:].sum(axis=1) / 2, rtol=2e-4)
    assert facts(regional)["Areas"] == "3, with movement"


def test_a_grid_is_counted_and_its_heaviest_member_described():
    listed = pd.read_csv(GRID / "weights.csv").sort_values("member")
    description = jp.describe(GRID / "grid", weights=GRID / "weights.csv")
    about = facts(description, "The members")
    assert about["Members"].startswith("12: ") and about["Factor growth"] == "2: fast, slow"
    assert description.stocks[0].name == listed["member"][listed["weight"].idxmax()]
    assert description.members["weight"].tolist() == listed["weight"].tolist()
    last = [member.history["ssb"].iloc[-1] for member in description.source.members]
    spread = description.digest["Their spread"].set_index("quantity").loc["last_ssb"]
    assert spread.tolist() == pytest.approx([min(last), np.median(np.repeat(last, listed["weight"])), max(last)])


def test_unlike_members_are_warned_of_and_get_no_scenario_file(tables):
    with pytest.warns(jp.InputWarning, match="cannot be projected together"):
        description = jp.describe([RUN, tables])
    with pytest.raises(jp.InputError, match="no scenario file can project"):
        description.write_scenario(tables / "start.toml")


def test_the_command_prints_every_spm_stock_and_needs_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = CliRunner().invoke(app, ["describe", str(jp.example_path("bsai")), "--no-cache"]).output
    assert output.count("What was read") == 7 and "synthetic_cod: Fleets" in output
    assert "--out DIR for the plots" in output
    assert not [*tmp_path.iterdir()]


@pytest.mark.slow
@pytest.mark.parametrize(("source", "has_pairs"), [(RUN, True), (None, False)])
def test_the_folder_has_tables_and_plots(source, has_pairs, tables):
    jp.write(jp.describe(source or tables), tables / "out")
    written = {path.name for path in (tables / "out").iterdir()}
    assert written >= {f"{name}.{kind}" for name in ("history", "schedules", "selectivity") for kind in ("csv", "png")}
    assert ("stock_recruit.png" in written) == has_pairs and {"fleets.csv", "report.html"} <= written
