"""Scopes: the shared procedure in `_scope`, and a file for each maker."""
