"""Pictures of results, archives and durations, as PNG."""
