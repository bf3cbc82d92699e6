"""Scopes: the shared procedure in `_scope`, and a file for each maker."""

from tiadc_drivers._scopes._scope import Scope as Scope, Waveform as Waveform
