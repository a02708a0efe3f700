"""The year's solve: what a chain of rules has asked for, and the fishing that meets it."""
