"""Opens files as layers, and saves layers as files."""
