"""Publishing over MQTT, as JSON or Sparkplug B, with the database as the backlog."""
