"""What the studies, the benchmarks and the tests share."""
