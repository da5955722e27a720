"""How well a law fits each kind of data: stress tables, velocity profiles and simulators."""
