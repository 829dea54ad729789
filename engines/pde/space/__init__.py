"""Functions of one log level: B-splines, their diffusion modes, and the variance that drives them."""
