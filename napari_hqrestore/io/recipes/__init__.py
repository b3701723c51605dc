"""What users supply besides images: recipes, and PSFs as files or tables."""
