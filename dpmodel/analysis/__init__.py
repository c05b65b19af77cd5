"""What a solution means: rules, reasons, comparisons, simulations, sweeps and pictures."""
