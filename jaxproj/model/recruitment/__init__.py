"""Recruitment models."""
