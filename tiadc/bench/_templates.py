"""Commands with placeholders, such as `w {address:02x} {value}`. Other braces are plain text."""

import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches

_PLACEHOLDER = re.compile(r"\{(\w+)(?::(#?0?\d{0,2}[dxX]))?\}")


def fill(template: str, values: Mapping[str, object]) -> str:
    """Put values in place of their names. A format applies to whole numbers only."""

    def one(match: re.Match[str]) -> str:
        value = values.get(match[1], match[0])
        return format(value, match[2] or "") if isinstance(value, int) else str(value)

    return _PLACEHOLDER.sub(one, template)


def check_placeholders(key: str, parts: Iterable[str], needed: Collection[str], *optional: str) -> None:
    """Raise ValueError if a command lacks a placeholder, or holds what looks like a wrong one."""
    known, found = [*needed, *optional], set()
    for part in parts:
        for match in _PLACEHOLDER.finditer(part):
            found.add(match[1])
            if match[1] not in known and (match[0] == part or get_close_matches(match[1], known)):
                names = ", ".join(f"{{{name}}}" for name in known)
                raise ValueError(f"{key} has no placeholder {match[0]}. It takes {names or 'none'}.")
    for name in needed:
        if name not in found:
            raise ValueError(f"{key} must hold the placeholder {{{name}}}.")
