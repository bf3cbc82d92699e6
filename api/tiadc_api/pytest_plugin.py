"""Fixtures for test suites that use tiadc."""
