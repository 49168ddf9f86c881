"""Keeping credentials out of stores, logs and messages. They belong in the environment, and stay there."""

import os
import re

from bregflow.errors import InputError

_SECRET_NAME = re.compile(r"SECRET|TOKEN|PASSWORD|ACCESS_KEY|ACCOUNT_KEY|API_KEY|AUTH_STRING|_AUTH$")
# Shorter values, such as "1" or "false", are settings, and would be found in innocent text.
_SHORTEST_SECRET = 8
# user:password@ in a URL. A password may hold slashes, but digits and a slash are a port and a path.
_USER_AND_PASSWORD = re.compile(r"(?<=://)[^\s/:@\[]*:(?!\d+/)\S*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s\"']+")


def redact(text: str) -> str:
    """`text` without the passwords and queries of its URLs, and without the environment's secrets."""
    text = _QUERY.sub(r"\1?***", _USER_AND_PASSWORD.sub("***@", text))
    for name, value in os.environ.items():
        if len(value) >= _SHORTEST_SECRET and _SECRET_NAME.search(name):
            text = text.replace(value, "***")
    return text


def refuse_credentials(url: str) -> None:
    """A URL travels to workers, to Prefect and into their logs, so it may hold no secret."""
    if _USER_AND_PASSWORD.search(url) or _QUERY.search(url):
        raise InputError(
            f"{redact(url)} holds a password or a query, which would end up in logs; leave it out, and give "
            "credentials in the environment (for S3, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY)"
        )
