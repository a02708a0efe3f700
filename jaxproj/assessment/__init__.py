"""What an assessment offers, whatever its format."""
