"""The MQTT feed, as JSON or Sparkplug B."""
