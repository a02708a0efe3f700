"""Readers and writers, to and from plain data."""
