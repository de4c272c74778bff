"""One stage a module, each declared as ``STAGE``."""
