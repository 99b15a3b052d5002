"""The embedded solvers, behind one function that scales a program and checks the answer."""
