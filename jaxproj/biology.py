"""Biology that follows a path by year, or carries noise."""

from jaxproj.model.biology.noise import Noise
from jaxproj.model.biology.paths import Path, Scale
from jaxproj.model.biology.yearly import in_year, vary

__all__ = ["Noise", "Path", "Scale", "in_year", "vary"]
