"""The buttons that compare a result, sweep a setting, and keep a recipe."""
