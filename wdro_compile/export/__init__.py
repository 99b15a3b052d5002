"""Programs as files, as Pyomo models and in Pyomo's solvers. Pyomo loads on first use."""
