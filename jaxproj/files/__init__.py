"""Text, tables and safe writing."""
