"""The ways in: command line, REST service, client and pytest plugin."""
