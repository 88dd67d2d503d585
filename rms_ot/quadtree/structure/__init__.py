"""The compressed data structure: clusters, Construct, Sync and its searches (section 6)."""
