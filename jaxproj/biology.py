"""Biology that follows a path by year, carries noise, or is resampled from the past."""

from jaxproj.assessment.resampling import resampled
from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.resampling import Resample
from jaxproj.model.biology.yearly import in_year, vary

__all__ = ["Noise", "Path", "Resample", "Scale", "in_year", "resampled", "vary"]
