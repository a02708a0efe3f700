"""Alaska's standard projections."""
