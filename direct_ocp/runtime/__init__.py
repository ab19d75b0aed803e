"""Living in a process: progress, time limits, signals, threads and forks."""
