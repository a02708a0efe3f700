"""A scenario file: its schema, and the `Study` that it builds."""
