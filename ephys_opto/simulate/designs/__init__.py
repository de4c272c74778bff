"""One simulated study design a module."""
