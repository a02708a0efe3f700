"""The files of AGEPRO, NOAA's program for projections from bootstraps."""
