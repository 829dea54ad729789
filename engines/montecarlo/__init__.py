"""Monte Carlo for any note on 1 to 10 underlyings: Sobol paths, with one direction integrated exactly."""
