"""The files of Alaska's standard projection model, SPM."""
