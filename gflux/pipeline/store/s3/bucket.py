"""A store's files in S3: requests that outlast an outage, and failures in plain words."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeVar

from gflux.errors import InputError, RunError
from gflux.pipeline.store.s3.settings import s3_settings

T = TypeVar("T")

PATIENCE = 130.0  # s of outage that a request sits out: two minutes, and some to spare
stop_waiting = threading.Event()  # set while the user is stopping the run

_FIRST_PATIENCE = 2.0  # s; a server that has never answered is more likely misspelt than down
_LONGEST_PAUSE = 3.0  # s
_OUTAGE_ENDS_AFTER = 30.0  # s without a failure
_LISTED_AT_ONCE = 10  # keys; a failure loses those that are not handed over yet
_REMOVED_AT_ONCE = 1000  # keys: the most that S3 takes in one request
_REFUSALS = ("ExpiredToken", "InvalidToken", "InvalidAccessKeyId", "SignatureDoesNotMatch")


class KeyRefusedError(InputError, RunError):
    """The user's to mend, like bad input, but it may strike at any point of a run."""


@dataclass(frozen=True)
class Bucket:
    """Objects under a prefix in S3. Each process takes its keys from its own environment."""

    bucket: str
    prefix: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.:-]*", self.bucket, re.ASCII):
            raise InputError(f"{self}: a bucket's name has only letters, digits, dots and hyphens")
        parts = self.prefix.split("/") if self.prefix else []
        if {"", ".", ".."} & set(parts) or not self.prefix.isprintable():
            raise InputError(f"{str(self)!r}: an S3 path has no //, . or .., and no line ending")

    def __str__(self) -> str:
        return f"s3://{self.bucket}/{self.prefix}"

    def client(self) -> Any:
        """An obstore store for other libraries to read through. It retries by itself."""
        return _s3_client(self, self._settings(), retries=1000)

    def _settings(self) -> frozenset[tuple[str, str]]:
        try:
            return frozenset(s3_settings().items())
        except InputError as error:
            raise InputError(f"{self}: {error}") from None

    def _ask(self, action: str, key: str, request: Callable[[Any], T]) -> T:
        """Retried here, not in the client, where Ctrl-C would go unheard."""
        settings = self._settings()
        client = _s3_client(self, settings, retries=0)
        server = _server(dict(settings).get("endpoint", "Amazon S3"))
        began = time.monotonic()
        pause = 0.1
        while True:
            try:
                answer = request(client)
            except Exception as error:  # obstore raises both built-in errors and its own
                fault = _Fault.of(error)
                if not server.may_recover(fault, began) or stop_waiting.wait(pause):
                    raise self._explained(action, key, fault, server.name) from error
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                server.has_answered = True
                server.down_since = None
                return answer

    def _explained(self, action: str, key: str, fault: "_Fault", server: str) -> Exception:
        if fault.code == "NoSuchBucket" and action == "list":
            return InputError(f"{self}: there is no such bucket")
        if fault.code == "AuthorizationHeaderMalformed" or "configured region" in fault.text:
            return InputError(f"{self}: the bucket is in another region; set AWS_REGION to it")
        if fault.is_untrusted:
            return InputError(
                f"{self}: the certificate of {server} is not trusted; if an authority of your own "
                "signed it, set AWS_CA_BUNDLE to that authority's PEM file"
            )
        if fault.status in (401, 403) or fault.code in _REFUSALS:
            hint = "check both its parts, and that it has not expired"
            if action in ("write", "remove") and fault.code not in _REFUSALS:
                hint = "it may be read-only"
            return KeyRefusedError(
                f"{self}: the key was refused: {server} does not let it {action} there "
                f"({fault.code or fault.status}); {hint}"
            )
        return RunError(f"cannot {action} {self}/{key}: {fault.in_words(server)}")

    def read(self, key: str) -> bytes | None:
        def request(client: Any) -> bytes | None:
            with suppress(FileNotFoundError):
                return bytes(client.get(key).bytes())
            return None

        return self._ask("read", key, request)

    def write(self, key: str, content: bytes) -> None:
        self._ask("write", key, lambda client: client.put(key, content, use_multipart=False))

    def sizes(self, folder: str = "") -> Iterator[tuple[str, int]]:
        found: dict[str, int] = {}

        def list_on(client: Any) -> bool:
            """Whether it reached the end. A failure counts only if nothing new came before it."""
            known = list(found)
            # Most servers list in order. With any other, the listing has to start again.
            offset = known[-1] if known and known == sorted(known) else None
            try:
                for items in client.list(folder or None, offset=offset, chunk_size=_LISTED_AT_ONCE):
                    found.update((item["path"], item["size"]) for item in items)
            except Exception:
                if len(found) == len(known):
                    raise
                return False
            return True

        while not self._ask("list", folder, list_on):
            pass
        return iter(found.items())

    def names(self) -> list[str]:
        top = self._ask("list", "", lambda client: client.list_with_delimiter())
        names = [*top["common_prefixes"], *(item["path"] for item in top["objects"])]
        return [name for name in names if name]

    def remove(self, key: str) -> None:
        below = [name for name, _ in self.sizes(key)]
        for first in range(0, len(below), _REMOVED_AT_ONCE):
            self._ask(
                "remove", key, methodcaller("delete", below[first : first + _REMOVED_AT_ONCE])
            )
        self._ask("remove", key, methodcaller("delete", key))


@dataclass(frozen=True)
class _Fault:
    """A failed request: the HTTP `status` and S3's `code` for it, if the server answered."""

    status: int | None
    code: str | None
    text: str
    is_untrusted: bool

    @classmethod
    def of(cls, error: Exception) -> "_Fault":
        text = " ".join(str(error).partition("Debug source")[0].split())
        status = re.search(r"status code: (\d{3})", text)
        code = re.search(r"<Code>(\w+)</Code>|\(code: (\w+)\)", text)
        return cls(
            int(status[1]) if status else None,
            (code[1] or code[2]) if code else None,
            text,
            "InvalidCertificate" in str(error),
        )

    @property
    def is_silence(self) -> bool:
        return self.status is None and "HTTP error" in self.text

    @property
    def is_overload(self) -> bool:
        is_passing = self.status in (408, 429, 500, 502, 503, 504)
        return is_passing or self.code in ("SlowDown", "InternalError", "RequestTimeout")

    def in_words(self, server: str) -> str:
        if self.status is not None:
            return f"{server} answers {self.status} {self.code or ''}".rstrip()
        return f"no answer from {server}" if self.is_silence else self.text[:400]


@dataclass
class _Server:
    """One clock for all requests, so that tidying up after an outage does not wait anew."""

    name: str
    has_answered: bool = False
    down_since: float | None = None
    last_failed: float = 0.0

    def may_recover(self, fault: _Fault, began: float) -> bool:
        """Note a failure of a request that was first tried at `began`."""
        if not (fault.is_overload or fault.is_silence):
            return False
        now = time.monotonic()
        since = self.down_since
        if since is None or began > self.last_failed + _OUTAGE_ENDS_AFTER:
            since = now
        self.down_since = since
        self.last_failed = now
        self.has_answered |= fault.is_overload
        return now - min(began, since) < (PATIENCE if self.has_answered else _FIRST_PATIENCE)


_server = cache(_Server)


@cache
def _s3_client(place: Bucket, settings: frozenset[tuple[str, str]], retries: int) -> Any:
    from obstore.store import S3Store

    config: Any = dict(settings)
    # The client reads the environment too, and takes an empty variable for a setting.
    for name in [name for name, text in os.environ.items() if name.startswith("AWS_") and not text]:
        os.environ.pop(name, None)
    options: Any = {
        "allow_http": config.get("endpoint", "").startswith("http://"),
        "timeout": "120s",
    }
    try:
        if bundle := config.pop("ca_bundle", None):
            options["root_certificate"] = Path(bundle).read_bytes()
        return S3Store(
            place.bucket,
            prefix=place.prefix or None,
            config=config,
            client_options=options,
            retry_config={"max_retries": retries, "retry_timeout": timedelta(seconds=PATIENCE)},
        )
    except Exception as error:
        raise InputError(f"{place}: bad S3 settings: {_Fault.of(error).text[:400]}") from None
