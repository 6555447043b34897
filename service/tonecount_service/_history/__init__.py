"""Where events go: into a history that can be searched and followed, and to MQTT."""
