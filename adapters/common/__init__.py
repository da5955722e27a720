"""What the adapters share: the checks of a law, sampling, output and Newton's method."""
