"""The Q-feasible matching, and the phases that grow it over active cells (sections 4 and 5)."""
