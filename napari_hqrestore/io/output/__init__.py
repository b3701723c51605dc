"""What every output passes through, whatever its format."""
