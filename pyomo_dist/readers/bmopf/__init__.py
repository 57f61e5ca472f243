"""Reading BMOPF JSON, the IEEE task force's format for benchmarks of multiconductor OPF."""
