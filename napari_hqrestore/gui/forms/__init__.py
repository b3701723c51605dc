"""The parts of the widgets: controls made from declared settings, the choice of blur, the panel
around them, plots, and the buttons for recipes and sweeps.
"""
