"""Alaska's standard projections, as `jaxproj spm` runs them."""

from jaxproj.report.spm import plot_scenarios
from jaxproj.workflows.spm.batch import SpmBatch, run_many
from jaxproj.workflows.spm.comparison import SpmComparison, compare
from jaxproj.workflows.spm.result import SpmResult
from jaxproj.workflows.spm.run import run

__all__ = ["SpmBatch", "SpmComparison", "SpmResult", "compare", "plot_scenarios", "run", "run_many"]
