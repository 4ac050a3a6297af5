"""Keeps the passwords in URLs out of whatever is shown or stored."""

import re

# A password may hold any sign, @ and / too, so it runs to the URL's last @. Unless it reads as a port, spaces too.
_BEFORE_HOST = re.compile(r"(://[^\s:/]*:)(?:(?:(?!://)\S)*|(?!\d+\b)(?:(?!://| #)[^\n@]){1,64})@")
_AS_FIELD = re.compile(
    r"""(?i)((?<=[?&/_;])(?:\w*pass(?:word|wd|phrase)?|\w*pwd|loginpas|token|secret|auth|api_?key)=)"""
    r"""(?:[^\s&'",}]|['",}](?=[^\s,}]))*"""
)
_URL = re.compile(r"://\S+")


def redacted(text: str) -> str:
    """With *** for the password before a URL's host, and for one in a field such as `?pwd=`."""
    return _URL.sub(lambda url: _AS_FIELD.sub(r"\1***", url[0]), _BEFORE_HOST.sub(r"\1***@", text))
