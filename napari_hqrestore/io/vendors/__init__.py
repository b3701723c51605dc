"""The makers' own formats. Their libraries are optional, and are imported only when needed."""
