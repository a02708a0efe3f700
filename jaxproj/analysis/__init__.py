"""Reference points, risk and sensitivity, built on the model."""
