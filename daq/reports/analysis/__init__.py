"""What the kinds of report work from: sources, runs, fits, budgets and guarantees."""
