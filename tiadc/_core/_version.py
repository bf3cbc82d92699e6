"""The release, as the package and every stored file state it."""

__version__ = "0.1.0"
