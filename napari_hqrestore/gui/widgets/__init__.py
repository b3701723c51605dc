"""The dock widgets that the manifest names, one a file."""
