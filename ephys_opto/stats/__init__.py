"""Statistics that know nothing of neurons."""
