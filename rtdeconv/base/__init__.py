"""What every package may use: errors, units, stream items, clocks and LSL set-up."""
