"""The shallow-shelf equations of floating ice, on Firedrake alone."""
