"""A law as a graph of scalar operations, and its translations. Internal to the package."""
