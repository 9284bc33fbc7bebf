"""How the model is solved: sequential convex programming, in `loop.py`.

Each iteration linearises the AC power flow, solves one cone program with a proximal term, and tries the move in AC.
Limits enter by an active set and have slacks at an exact penalty. Sites enter by column generation. With many sites,
the distribution grids are split off by ADMM. Every number that steers this is in `tuning.py`.
"""
