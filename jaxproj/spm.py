"""Alaska's standard projections, as `jaxproj spm` runs them."""

from jaxproj.methods.spm.batch import SpmBatch, run_many
from jaxproj.methods.spm.comparison import SpmComparison, compare
from jaxproj.methods.spm.result import SpmResult
from jaxproj.methods.spm.run import run
from jaxproj.report.spm import plot_scenarios

__all__ = ["SpmBatch", "SpmComparison", "SpmResult", "compare", "plot_scenarios", "run", "run_many"]
