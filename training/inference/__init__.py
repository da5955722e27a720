"""The one inverse problem, and how it is solved. docs/method.md has the equations.

    d_k = F_k(θ, m) + e_k      data set k: a stress table, profiles, or a simulation
    θ ~ the prior of the law's form
    m ~ N(0, K(φ))             everything else that is unknown
    e_k ~ the noise of data set k, with its sizes in φ

Gauss–Newton steps find θ and m. Laplace's approximation gives the evidence, which sets the sizes φ
and weighs the forms of law. Nothing here asks what kind of source it has.
"""
