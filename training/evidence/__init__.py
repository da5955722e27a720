"""The evidence for a law: how probable the data are, once the unknowns are integrated out.

The joint optimum of a law and a field is biased, in a direction set by how the field is written.
So n is held at each of several values. At each, the flow is linearised about its best fit, and
the fields and the law's other weights are integrated out of that Gaussian (Laplace's method).
"""
