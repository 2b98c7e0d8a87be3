"""The live page, its JSON, the health check and the metrics."""
