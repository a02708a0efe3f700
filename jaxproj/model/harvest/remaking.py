"""Checking a rule whose numbers were replaced."""

from jaxproj.model.remaking import check_values

__all__ = ["check_values"]
