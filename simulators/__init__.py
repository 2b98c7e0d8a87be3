"""One tank model behind faces that speak the instruments' real protocols."""
