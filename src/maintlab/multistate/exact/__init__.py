"""The exact engine.

The state of an asset is a *mode* (its contexts, and each component's state and law) with an age for each component
whose law needs one. A mode with its ages is a *cell*. `graph` finds how modes lead to one another, `cells` which ages
can occur, `chain` turns both into arrays, and the kernels of `stepping` move the probability mass over them.
"""
