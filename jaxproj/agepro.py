"""The projection that an AGEPRO file describes, as `jaxproj agepro` runs it."""

from jaxproj.methods.agepro.run import AgeproResult, run

__all__ = ["AgeproResult", "run"]
