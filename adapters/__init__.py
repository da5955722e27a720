"""Adapters from a law to a simulator. They need Firedrake, and never torch."""
