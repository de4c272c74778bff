"""One function a figure, each drawing on a given matplotlib axis."""
