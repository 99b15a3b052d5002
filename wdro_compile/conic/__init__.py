"""Conic programs: as templates indexed by sample, as sparse arrays, and their duals."""
