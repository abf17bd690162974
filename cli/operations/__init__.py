"""The commands that run the service, feed it and look after it."""
