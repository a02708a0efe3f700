"""Random deviates for your own rules and recruitment models, the same in float32 and float64."""

from jaxproj.numerics.draws import lognormal, normal, uniform

__all__ = ["lognormal", "normal", "uniform"]
