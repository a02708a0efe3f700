"""Compares the files that a command wrote with the manual's page on output files."""

import csv
import json
import re
from collections import defaultdict

from scripts.manual import REFERENCE

# What each word in capitals stands for, in the examples that the tests run.
PLACEHOLDERS = {
    "AREA": r"(region|area) \d+",
    "FACTOR": "steepness|growth|mortality",
    "FLEET": ".+",
    "LIMIT": r"\S+ [<>\u2264\u2265] [\d.]+",
    "MEASURE": "ssb|ssb_unfished|biomass|catch|recruits",
    "NUMBER": r"\d+",
    "PARAMETER": r"(\w+\.)?(f|trigger|alpha|amount)",
    "PERCENT": r"[\d.]+",
    "SCENARIO": r"\d: .+",
    "THRESHOLD": ".+",
    "YEAR": r"\d{4}",
}
# The sections that cover a command, where they are not just the one under its name.
SECTIONS = {
    "run": ["`jaxproj run`", "`jaxproj status`", "The strategy matrix", "`jaxproj sensitivity`"],
    "strategy": ["The strategy matrix"],
    "runs": ["Several runs from Python"],
    "spm-folders": ["`jaxproj spm`"],
}


def columns_by_file():
    """For each section of the page, and each file in it: the names in the first column of its tables."""
    found = defaultdict(dict)
    for section in (REFERENCE / "outputs.md").read_text("utf-8").split("\n## ")[1:]:
        (title, *_), *parts = (part.splitlines() for part in section.split("\n### "))
        shared = []
        for heading, *lines in parts:
            names = re.findall("`(.+?)`", " ".join(line.split("|")[1] for line in lines if line.startswith("|")))
            shared += names if heading == "Columns that they share" else []
            found[title] |= dict.fromkeys(re.findall("`(.+?)`", heading), names + shared)
    return found


def covers(name, column):
    pattern = re.sub("|".join(PLACEHOLDERS), lambda word: f"({PLACEHOLDERS[word[0]]})", re.escape(name))
    return re.fullmatch(pattern, column) is not None


def undocumented(folder):
    """For each table that a command wrote anywhere under a folder, the columns that the page does not give it."""
    sections, missing = columns_by_file(), {}
    for record in folder.rglob(".jaxproj-files.json"):
        for command, files in json.loads(record.read_text("utf-8")).items():
            titles = SECTIONS.get(command, [f"`jaxproj {command}`"])
            for file in (file for file in files if file.endswith(".csv")):
                with (record.parent / file).open(encoding="utf-8-sig") as lines:
                    header = next(csv.reader(lines))
                names = file, re.sub("^(status|strategy|sensitivity)_", "", file)
                tables = [sections[title].get(name, []) for title in titles for name in names]
                left = ([column for column in header if not any(covers(x, column) for x in own)] for own in tables)
                if fewest := min(left, key=len):
                    missing[f"{command}: {file}"] = fewest
    return missing
