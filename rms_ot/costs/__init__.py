"""Private: what a pair costs, and finding cheap pairs."""
