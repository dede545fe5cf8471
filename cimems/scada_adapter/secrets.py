"""Fills in `${NAME}` from the environment, and keeps passwords out of every message."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from cimems.cim.errors import OptionError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile(r"pass(word|wd|phrase)?$|pwd|secret|token|api_?key", re.IGNORECASE)
_URL_PASSWORD = re.compile(r"://[^:/\s]*:(.+)@")
_SETTING_PASSWORD = re.compile(r"(?:password|passwd|pwd)=(\{[^}]*\}|[^;&\s]+)", re.IGNORECASE)

# A driver may quote a password in any form and any message, so all that this process has seen are struck out.
_known: set[str] = set()


def expand(text: str, setting: str) -> str:
    """`text` with its variables filled in. One that stands for a URL's user or password is percent-encoded."""
    credentials = range(text.find("://"), text.rfind("@")) if "://" in text else range(0)

    def value_of(found: re.Match[str]) -> str:
        value = os.environ.get(found[1])
        if value is None:
            message = f"{setting}: the environment variable {found[1]} is not set. Set it, or write its value there."
            raise OptionError(message, "unset-variable")
        if _SECRET_NAME.search(found[1]):
            _remember(value)
        return quote(value, safe="") if found.start() in credentials else value

    expanded = _VARIABLE.sub(value_of, text)
    if _SECRET_NAME.search(setting):
        _remember(expanded)
    remember_passwords_in(expanded)
    return expanded


def remember_passwords_in(url: str) -> None:
    for secret in _URL_PASSWORD.findall(url) + _SETTING_PASSWORD.findall(url):
        _remember(secret)
    for secret in _SETTING_PASSWORD.findall(unquote_plus(url)):
        _remember(secret)


def redact(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        # A short password would otherwise be struck out of the middle of other words.
        pattern = re.escape(secret) if len(secret) > 7 else rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])"
        text = re.sub(pattern, "***", text)
    return text


def holds_secret(url: str) -> bool:
    """Whether a password is written out in it, rather than named as `${NAME}`."""
    bare = _VARIABLE.sub("", url)
    names = re.findall(r"(\w+)=(?=[^;&\s])", unquote_plus(bare))
    return bool(_URL_PASSWORD.search(bare)) or any(map(_SECRET_NAME.search, names))


def without_secrets(environment: Mapping[str, str], but_for: str | None = None) -> dict[str, str]:
    """The variables that hold no password, and those that are needed to open the URL `but_for`."""
    url = but_for or ""
    needed = {*_VARIABLE.findall(url), *["PGPASSWORD"] * url.startswith("postgres")}

    def is_secret(name: str, value: str) -> bool:
        return bool(_SECRET_NAME.search(name)) or value in _known or holds_secret(value)

    return {name: value for name, value in environment.items() if name in needed or not is_secret(name, value)}


def _remember(secret: str) -> None:
    plain = unquote(secret)
    _known.update({secret, plain, quote(plain, safe=""), quote_plus(plain), repr(plain)[1:-1]} - {""})
