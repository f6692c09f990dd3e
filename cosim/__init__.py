"""Everything in dfoc that touches models, files, processes and people."""
