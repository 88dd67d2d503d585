"""From weighted real points to equal parcels on a lattice, and back to a proven plan."""
