"""The kinds of data: stress tables, velocity profiles and simulators.

Each is a `Source`. It gives the residuals of a law, their derivatives, and its model of the errors.
"""
