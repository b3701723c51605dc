"""Linear maps with their adjoints: blurs, the penalized differences, sensor arrays, matrices."""
