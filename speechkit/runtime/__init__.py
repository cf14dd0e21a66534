"""What every other package stands on: errors, limits, options, threads, signals, progress and caches."""
