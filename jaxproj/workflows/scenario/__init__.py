"""Running a scenario file."""
