"""Normal equations, solvers, subspace and statistics. No I/O, threads or clocks."""
