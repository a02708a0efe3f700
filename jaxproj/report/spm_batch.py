"""The report of several SPM runs: one table of advice, and each run's own results in a subfolder."""

from collections.abc import Mapping

from jaxproj.methods.spm.batch import SpmBatch
from jaxproj.report import spm
from jaxproj.report.document import Report, Table, plural
from jaxproj.report.spm_plots import DIGITS


def describe(batch: SpmBatch, units: Mapping[str, str] | None = None) -> Report:
    status, answer = batch.status, []
    for column, state in (("overfished", "overfished"), ("approaching_overfished", "approaching that condition")):
        findings = {"Found to be": status[column].eq(True), "May or may not be": status[column].isna()}
        for wording, verdicts in findings.items():
            if names := [f"{row['stock']} ({row['folder']})" for row in status[verdicts].to_dict("records")]:
                answer.append(f"{wording} {state}: {', '.join(names)}.")
    reports = {name: spm.describe(result, units) for name, result in batch.results.items()}
    remarks = [f"{name}: {remark}" for name, result in batch.results.items() for remark in result.remarks]
    declared = [result.units for result in batch.results.values()]
    shared_units = declared[0] if all(other == declared[0] for other in declared) else {}
    return Report(
        title=f"Standard projections of {len(batch.results)} {plural('folder', len(batch.results))}",
        alerts=[f"{name}: {alert}" for name, report in reports.items() for alert in report.alerts],
        answer=[*(answer or ["No stock is overfished, or approaching an overfished condition."]), *remarks],
        provenance=batch.provenance,
        tables=[
            Table("ABC and OFL for the next two years", batch.advice, "advice.csv", headline=True, digits=DIGITS),
            Table("Status", status, "status.csv", shown=False),
        ],
        assumptions=["Each folder is a run of its own. Its full results are in the subfolder of the same name."],
        units={**shared_units, **(units or {})},
        subfolders=reports,
    )
