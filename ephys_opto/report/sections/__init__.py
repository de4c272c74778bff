"""One report section a module, each declared as ``SECTION``."""
