"""Biology that changes by year or at random."""
