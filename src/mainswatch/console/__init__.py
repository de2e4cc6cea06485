"""The web console of a watch, and its API."""
