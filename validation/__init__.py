"""Checks of each method against answers that it did not produce. ``python -m validation`` runs them."""
