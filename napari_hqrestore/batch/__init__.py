"""Many files, for the command and the Batch widget."""
