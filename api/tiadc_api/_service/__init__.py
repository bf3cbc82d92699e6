"""The REST service. `_server` starts it, `routes` is its interface, and `_store` and `_runs` hold its state."""
