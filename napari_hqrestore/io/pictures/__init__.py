"""PNG, JPEG, BMP and WebP, with their EXIF, animation and levels of white."""
