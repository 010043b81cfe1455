"""A sparse MILP, Gurobi and HiGHS behind one interface, and the exact storage kernel."""
