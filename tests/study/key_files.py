"""Small scenario files on synthetic stocks, for the tests of what each key does."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.methods import scenario_file as running
from tests.formats.ss3_reports import simulate

GROUNDFISH = jp.example_path("groundfish")
TUNA = jp.example_path("tuna-grid") / "grid" / "h0.65_fast_mlow"

# Lines that choose a stock. The others are of four ages, and their projections start in 2025.
FLEETS = f"stock.source = '{GROUNDFISH.as_posix()}'"
SEASONS = f"stock.source = '{TUNA.as_posix()}'"
MEMBERS = "stock.source = 'three'"
PRINTED = "stock.source = 'printed.sso'"
FORECAST = "stock.source = 'forecast.sso'"
DISCARDS = "stock.source = 'discards.sso'"

BASE = ("years = 4", "stock.source = 'one'", "recruitment.r = {type='resample'}", "scenarios.a.harvest = []")

M, WEIGHT, MATURITY = 0.3, np.array([0.5, 1, 1.5, 2]), np.array([0, 0.5, 1, 1])
STOCKS = {"one": "a", "other": "b", "three": "abc", "others": "def", "undated": "abc"}


def estimates(stock):
    """A stock's numbers and F at age, by member and year."""
    index = pd.MultiIndex.from_product([list(STOCKS[stock]), range(2015, 2026)], names=["member", "year"])
    noise = np.random.default_rng(list(STOCKS).index(stock)).lognormal(0, 0.2, (2, len(index), 4))
    tables = {"numbers": noise[0] * [250, 160, 90, 70], "f": noise[1] * [0.1, 0.25, 0.35, 0.35]}
    return {name: pd.DataFrame(values, index, [1, 2, 3, 4]) for name, values in tables.items()}


def write_stocks(folder):
    for name, members in STOCKS.items():
        (folder / name).mkdir()
        tables, biology = estimates(name), {"age": [1, 2, 3, 4], "m": M, "weight": WEIGHT, "maturity": MATURITY}
        if name == "undated":
            del tables["f"]
            biology["selectivity"] = 0.3
        for stem, table in tables.items():
            (table if len(members) > 1 else table.droplevel("member")).to_csv(folder / name / f"{stem}.csv")
        pd.DataFrame(biology).to_csv(folder / name / "biology.csv", index=False)
    for name, rows in {"uneven": "a,1 b,2 c,5", "one": "one,2"}.items():
        (folder / f"{name}.csv").write_text("\n".join(["member,weight", *rows.split()]))
    shutil.copytree(folder / "one", folder / "uncertain")
    (folder / "uncertain" / "cv.csv").write_text("1,2,3,4\n0.3,0.2,0.2,0.2\n")
    (folder / "forecast.sso").write_text(simulate(growth_trend=0.02, multiplier=0.5, forecast_f=[1, 0.8, 1.2]).text)
    printed = "\nDERIVED_QUANTITIES\nLabel Value StdDev\nSSB_Virgin 1200 0\nSSB_unfished 1100 0\n"
    (folder / "printed.sso").write_text(simulate().text + printed)
    (folder / "discards.sso").write_text(simulate(kept=0.7).text)
    return folder


def file_of(lines, without=()):
    """Some lines of TOML, after those of `BASE` whose keys they do not set, and which start with none of `without`."""
    replaced = (*(line.partition("=")[0] for line in lines), *without)
    return "\n".join([*(line for line in BASE if not line.startswith(replaced)), *lines])


def saved(folder, text):
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


class _Checked(Exception):
    """The file has passed its checks, and would now be projected."""


def check(path):
    """Run a file as far as its first projection."""

    def stop(*_, **__):
        raise _Checked

    with pytest.MonkeyPatch.context() as patch, pytest.raises(_Checked):
        patch.setattr(running, "run_overlapped", stop)
        jp.scenario.run(path)


def with_warnings(job, path):
    """The result of a job on a file, and its warnings that something has no effect."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = job(path)
    return result, [str(warning.message) for warning in caught if "no effect" in str(warning.message)]


def idle_keys(path):
    """Those warnings, as far as the first projection."""
    return with_warnings(check, path)[1]
