"""Who may use the console: the checks of Host and Origin, and the two tokens."""

from __future__ import annotations

import hmac
import ipaddress
import os
import secrets
import socket
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from urllib.parse import urlsplit

from estimator_nodes.console.settings import ConsoleParameters
from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_yaml

_MIN_LETTERS = 16


class Role(str, Enum):
    DRIVE = "drive"
    WATCH = "watch"


class Access:
    def __init__(self, parameters: ConsoleParameters) -> None:
        if not (parameters.token_file or is_loopback(parameters.host)):
            raise EstimatorError(
                f"host {parameters.host} lets other computers drive the robot, so it needs token_file."
            )
        self._tokens = _load_tokens(Path(parameters.token_file).expanduser()) if parameters.token_file else {}
        own = socket.gethostname().lower()
        self._names = {"localhost", *(name.lower() for name in parameters.allowed_hosts)}
        self._names |= {own, f"{own}.local"} if self._tokens else set()

    def role(self, token: str) -> Role | None:
        if not self._tokens:
            return Role.DRIVE
        given = token.encode(errors="replace")
        return next((role for role, known in self._tokens.items() if hmac.compare_digest(given, known.encode())), None)

    def refusal(self, headers: Mapping[str, str], is_page: bool) -> str:
        """Another site's page shows by its Origin. One that has pointed its own name at us shows by the Host."""
        host, origin = headers.get("Host", ""), headers.get("Origin")
        try:
            name, origin_host = urlsplit(f"//{host}").hostname or "", urlsplit(origin or "").netloc
        except ValueError:
            return "The request's Host or Origin is malformed."
        if not (name in self._names or (_address(name) is not None if self._tokens else is_loopback(name))):
            return "The console is not known under that name. Add it to allowed_hosts."
        is_foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_page
        if is_foreign or (origin is not None and origin_host.lower() != host.lower()):
            return "The console answers its own page only."
        return ""


def is_loopback(host: str) -> bool:
    return host == "localhost" or bool((address := _address(host)) and address.is_loopback)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


def _load_tokens(path: Path) -> dict[Role, str]:
    if not path.exists():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write("version: 1\n" + "".join(f"{role.value}: t{secrets.token_hex(16)}\n" for role in Role))
        except OSError as error:
            raise EstimatorError(f"{path}: cannot be written ({error.strerror}). Choose another token_file.") from None
    content = read_yaml(path, names=True, max_bytes=1 << 20)
    tokens = {role: str(content.get(role.value) or "") for role in Role}
    if min(map(len, tokens.values())) < _MIN_LETTERS or len({*tokens.values()}) < len(tokens):
        raise EstimatorError(
            f"{path}: needs the keys drive and watch, with two tokens of {_MIN_LETTERS} letters or more."
        )
    return tokens
