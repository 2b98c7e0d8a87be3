"""Finding instruments on a port, and trying a config against them."""
