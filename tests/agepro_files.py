"""A small synthetic AGEPRO file with nothing random in it, whose blocks a test can replace."""

BLOCKS = {
    "CASEID": "A synthetic HARVEST",
    "GENERAL": "2020 2023 1 3 1 2 1 1 7",
    "BOOTSTRAP": "2 1000\nD:\\Old Runs\\SMALL.bsn",
    "STOCK_WEIGHT": "0 0\n0.5 1 2\n0 0 0",
    "SSB_WEIGHT": "0 1\n0.6 1.1 2.1\n0.6 1.1 2.2\n0.6 1.1 2.3\n0.6 1.1 2.4\n0 0 0",
    "MEAN_WEIGHT": "-2 0",
    "CATCH_WEIGHT": "0 0\n0.7 1.2 2.2\n0.8 1.4 2.6\n0 0 0\n0 0 0",
    "DISC_WEIGHT": "-1 0",
    "NATMORT": "0 0\n0.4 0.3 0.2\n0 0 0",
    "BIOLOGICAL": "0\n0.2\n0.6",
    "MATURITY": "0 0\n0 0.5 1\n0 0 0",
    "FISHERY": "0 0\n0.1 0.4 0.5\n1 0.6 0.2\n0 0 0\n0 0 0",
    "DISCARD": "0 0\n0 0 0\n0.9 0.5 0.1\n0 0 0\n0 0 0",
    "RECRUIT": "1000 1 9\n3\n1\n1\n1\n1\n1\n300",
    "HARVEST": "0 1 2 0\n0.2 40 50 0.1\n0.1 10 20 0.3",
}
BOOTSTRAPS = "400 250 300\n300 200 150\n"


def write(folder, bootstraps=BOOTSTRAPS, first_line="AGEPRO VERSION 4.25", **changes):
    blocks = {keyword: text for keyword, text in (BLOCKS | changes).items() if text is not None}
    (folder / "small.BSN").write_text(bootstraps)
    (folder / "small.INP").write_text(first_line + "".join(f"\n[{key}]\n{text}" for key, text in blocks.items()) + "\n")
    return folder / "small.INP"


def recruits(number, lines, units="1000 1 9"):
    return f"{units}\n{number}\n1\n1\n1\n1\n{lines}"
