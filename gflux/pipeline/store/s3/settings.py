"""The S3 endpoint and keys, from the environment and `~/.aws`, checked before any request.

The client panics on a malformed setting, and with no keys it would ask a cloud's metadata
service, which nobody named.
"""

import configparser
import os
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from urllib.parse import urlsplit

from gflux.errors import InputError

# The client's name for each setting, and the variables that give it; the first one counts.
_VARIABLES = {
    "access_key_id": ("AWS_ACCESS_KEY_ID",),
    "secret_access_key": ("AWS_SECRET_ACCESS_KEY",),
    "session_token": ("AWS_SESSION_TOKEN", "AWS_TOKEN"),
    "region": ("AWS_REGION", "AWS_DEFAULT_REGION"),
    "endpoint": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"),
    "ca_bundle": ("AWS_CA_BUNDLE",),
}
_IN_PROFILE = {
    "access_key_id": "aws_access_key_id",
    "secret_access_key": "aws_secret_access_key",
    "session_token": "aws_session_token",
    "region": "region",
    "endpoint": "endpoint_url",
    "ca_bundle": "ca_bundle",
}
_KEYS = ("access_key_id", "secret_access_key", "session_token")
# Ways to fetch keys. The client skips one whose variables are not all set.
_WEB_IDENTITY = ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN")
_SERVICES = (
    _WEB_IDENTITY,
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
    ("AWS_METADATA_ENDPOINT",),
)
_SIGN_INS = {"role_arn", "sso_session", "sso_start_url", "credential_process", "login_session"}
_YES = ("1", "true", "on", "yes", "y")
_NO = ("0", "false", "off", "no", "n")


def s3_settings() -> dict[str, str]:
    """The client's configuration. Raises `InputError` unless it says where keys come from."""
    given = {name: text for name, text in os.environ.items() if name.startswith("AWS_") and text}
    for name, text in given.items():
        if text != text.strip():
            raise InputError(f"{name} begins or ends with a space or a line ending; remove it")
    found = {
        setting: _checked(setting, given[name], name)
        for setting, names in _VARIABLES.items()
        for name in reversed(names)
        if name in given
    }
    is_unsigned = _is_unsigned(given)
    is_settled = is_unsigned or _has_keys(found, "") or set(_WEB_IDENTITY) <= given.keys()
    where, profile = _profile(given)
    if not is_settled and "aws_access_key_id" in profile:
        found.pop("session_token", None)  # it belongs to other keys
    for setting, name in _IN_PROFILE.items():
        if name in profile and setting not in found and not (is_settled and setting in _KEYS):
            found[setting] = _checked(setting, profile[name], f"{name} of {where}")
    if not is_settled and (sign_ins := _SIGN_INS & profile.keys()):
        raise InputError(
            f"{where} signs in by {min(sign_ins)}, which gflux does not do; set the variables "
            "that `aws configure export-credentials --format env` prints"
        )
    if not is_settled and not _has_keys(found, f" of {where}"):
        found |= _key_service(given)
    return found


def _is_unsigned(given: Mapping[str, str]) -> bool:
    answer = given.get("AWS_SKIP_SIGNATURE", "false")
    if answer.lower() not in _YES + _NO:
        raise InputError(f"AWS_SKIP_SIGNATURE: expected true or false, got {answer!r}")
    return answer.lower() in _YES


def _has_keys(found: Mapping[str, str], where: str) -> bool:
    missing = [setting for setting in _KEYS[:2] if setting not in found]
    if len(missing) == 1:
        raise InputError(f"{_VARIABLES[missing[0]][0]}{where} is missing: a key has two parts")
    return not missing


def _key_service(given: Mapping[str, str]) -> dict[str, str]:
    """Passed on by name, so that a client too old to know the service fails and asks no other."""
    for names in _SERVICES:
        if set(names) <= given.keys():
            return {name.removeprefix("AWS_").lower(): given[name] for name in names}
    for first, *others in _SERVICES:
        if first in given:
            raise InputError(f"{first} is set, but gives no S3 keys without {others[0]}")
    raise InputError(
        "no S3 keys are set; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, "
        "and AWS_ENDPOINT_URL for a server other than Amazon's"
    )


def _checked(setting: str, text: str, name: str) -> str:
    """Keys are never quoted in a message."""
    if setting == "endpoint":
        return _checked_endpoint(text, name)
    if setting == "ca_bundle":
        return _checked_bundle(text, name)
    if setting == "region" and not re.fullmatch(r"[\w.-]+", text, re.ASCII):
        raise InputError(f"{name}: expected a region such as eu-north-1, got {text!r}")
    if not text.isprintable() or (setting != "secret_access_key" and not text.isascii()):
        raise InputError(f"{name} holds a character that no key has; type or paste it again")
    return text


def _checked_bundle(text: str, name: str) -> str:
    path = os.path.expanduser(text)  # noqa: PTH111 (never raises)
    try:
        if b"-----BEGIN CERTIFICATE-----" in Path(path).read_bytes():
            return path
    except OSError as error:
        raise InputError(f"{name}: cannot read {text}: {error.strerror}") from None
    raise InputError(f"{name}: {text} holds no certificate in PEM form")


def _checked_endpoint(text: str, name: str) -> str:
    shape = r"https?://([\w.-]+|\[[0-9a-f:.]+\])(:\d+)?(/[\w.~%/-]*)?"
    try:
        if re.fullmatch(shape, text, re.ASCII | re.IGNORECASE) and urlsplit(text).port != 0:
            return urlsplit(text).geturl().rstrip("/")
    except ValueError:
        pass
    shown = re.sub(r"[^/]*@", "…@", text)
    raise InputError(f"{name}: expected https://HOST or http://HOST:PORT, got {shown!r}")


def _profile(given: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """The chosen profile, in words, and its settings."""
    chosen = given.get("AWS_PROFILE") or given.get("AWS_DEFAULT_PROFILE")
    name = chosen or "default"
    paths = (
        given.get("AWS_CONFIG_FILE", "~/.aws/config"),
        given.get("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
    )
    config, credentials = map(_sections, paths)
    plain = config.get(name) if name == "default" else None
    parts = [plain, config.get(f"profile {name}"), credentials.get(name)]
    if chosen and all(part is None for part in parts):
        raise InputError(f"AWS_PROFILE: there is no profile {name!r} in {' or '.join(paths)}")
    profile = {key: text for part in parts for key, text in (part or {}).items() if text}
    services = config.get(f"services {profile.get('services')}", {})
    for nested in (profile.get("s3", ""), services.get("s3", "")):
        profile |= dict(re.findall(r"^(endpoint_url) *= *(.+)", nested, re.MULTILINE))
    return f"the AWS profile {name!r}", profile


def _sections(name: str) -> dict[str, dict[str, str]]:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (never raises)
    try:
        return _parsed(path, path.read_bytes())
    except OSError:  # as other tools take it: no profiles there
        return {}


@lru_cache(maxsize=4)
def _parsed(path: Path, content: bytes) -> dict[str, dict[str, str]]:
    parser = configparser.RawConfigParser(strict=False)
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        parser.read_string(content.decode("utf-16" if is_wide else "utf-8-sig", "replace"))
    except configparser.Error:  # whose message would quote the line, and so perhaps a key
        raise InputError(f"{path}: expected [profile] headings and `name = value` lines") from None
    return {" ".join(section.split()): dict(parser[section]) for section in parser.sections()}
