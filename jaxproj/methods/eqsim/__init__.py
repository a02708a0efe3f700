"""ICES's reference points, by the method of its program EqSim."""
