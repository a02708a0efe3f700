"""The real ICES cases, with what their files do not state."""

import warnings

import jaxproj as jp

CASES = {
    "celtic_herring_2017": {"fbar": (2, 5)},
    "cod_sam_2015": {},
    "cod_taf_2016": {"fbar": (2, 4)},
    "haddock_2024": {},
    "haddock_taf_2015": {"fbar": (4, 7), "natural_mortality": 0.2},
    "herring_2021": {"recruit_lag": 1},
    "herring_sam_2026": {},
    "plaice_2024": {},
    "saithe_2014": {"stock_name": "saiNS"},
    "saithe_sam_2025": {},
    "sole_2023": {},
    "turbot_2018": {},
}


def read_case(reference, case, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(lists control.txt|taken for a forecast)")
        return jp.read(reference / "ices" / case, **CASES[case] | options)
