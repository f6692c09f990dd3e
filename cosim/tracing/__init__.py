"""Turning Python on NumPy arrays into a program of loops and branches, by running it.

The `interpreter` walks the functions' source. What is known already is simply computed. An array
that depends on a reading is *traced*: it has a shape but no values, and each operation on it
becomes a statement of the `program`. At a branch on a traced value both sides are run, and
`merging` joins what they did.
"""
