"""The choice of blur, with its optics, its estimate and its picture."""
