"""Tokens for OAUTHBEARER logins, from the function that `kafka.token_provider` names."""

import inspect
import math
import pkgutil
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from consumer.common.errors import UsageError
from consumer.common.logs import Throttle, log

# A call that takes longer counts as failed and another is started, but its result is still used.
_CALL_SECONDS = 10.0
_MAX_CALL_SECONDS = 300.0
_RETRY_SECONDS = 1.0
_MAX_RETRY_SECONDS = 10.0
# How long a client waits for a renewal before it goes on with the token that it has.
_CLIENT_WAIT_SECONDS = 2.0
# The least and the most that a client is told a token will last. See `for_client`.
_MIN_LEASE_SECONDS = 2.0
_MAX_LEASE_SECONDS = 60.0
# As seconds this is the year 5138, and as milliseconds 1973. So a larger expiry is in milliseconds.
_MILLISECONDS_FROM = 1e11
_SECRET_OPTION = re.compile(
    "(secret|pass|token|key|credential)(?!.*(file|path|url))", re.IGNORECASE
)
# A provider's error may quote a token that it never returned.
_LIKE_A_TOKEN = re.compile(r"eyJ[\w.=-]{10,}|[\w+=-]{60,}")
_PRINTABLE = re.compile(r"[ -~]+")


class Token(NamedTuple):
    """The same tuple as confluent-kafka's `oauth_cb` returns."""

    value: str
    #: Seconds since the Unix epoch.
    expiry: float
    principal: str
    extensions: dict[str, str]

    def __repr__(self) -> str:
        return f"Token(expiry={self.expiry})"


class _BadResultError(Exception):
    """The provider returned something that is no usable token."""


class TokenSource:
    """One token for all clients of a process, renewed once half of its life has passed.

    The provider runs in threads of its own, so one that hangs holds up no client. Any thread may
    call the methods.
    """

    def __init__(self, provider: str, options: Mapping[str, str]) -> None:
        """Raises UsageError if the provider cannot be loaded, or does not take these options."""
        self._name = provider
        self._secrets = [v for name, v in options.items() if v and _SECRET_OPTION.search(name)]
        self._recent_tokens: deque[str] = deque(maxlen=4)
        self._call = self._load(options)
        self._changed = threading.Condition()
        self._throttle = Throttle()
        self._token: Token | None = None
        # By the wall clock, like the expiry. The other times here are monotonic.
        self._renew_at = 0.0
        self._next_call_at = 0.0
        #: When the newest call was started, if it has not yet returned.
        self._calling_since: float | None = None
        self._unfinished_calls = 0
        self._retry_seconds = _RETRY_SECONDS
        #: Why the last call gave no token, or None if it gave one.
        self.failure: str | None = None

    def wait_for_first(self, seconds: float) -> bool:
        """Whether there is a token within this time. If not, `failure` says why."""
        deadline = time.monotonic() + seconds
        with self._changed:
            while self._token is None:
                if time.monotonic() >= deadline:
                    self.failure = self.failure or self._about("has not answered")
                    return False
                self._call_if_due()
                self._changed.wait(0.1)
        return True

    def for_client(self) -> Token:
        """The newest token, for librdkafka. Call it only after `wait_for_first` has succeeded.

        librdkafka uses the expiry only to decide when to ask again. It is told an earlier one, so
        that it has the next token well before its connections must log in again, and so that a
        failed renewal is soon tried again. An expired token is given too: the broker refuses it,
        and the client keeps trying until there is a new one.
        """
        with self._changed:
            self._call_if_due()
            if self._calling_since is not None:
                patience = self._calling_since + _CLIENT_WAIT_SECONDS - time.monotonic()
                self._changed.wait_for(lambda: self._calling_since is None, max(0, patience))
            token = self._token
        assert token is not None
        now = time.time()
        lease = min(max((token.expiry - now) / 2, _MIN_LEASE_SECONDS), _MAX_LEASE_SECONDS)
        return token._replace(expiry=now + lease)

    def on_refusal(self) -> None:
        """A broker refused the token. It may have been revoked, so get another early."""
        with self._changed:
            self._renew_at = 0.0
            self._call_if_due()

    def without_secrets(self, text: str) -> str:
        for secret in [*self._recent_tokens, *self._secrets]:
            text = text.replace(secret, "[hidden]")
        return text

    def _load(self, options: Mapping[str, str]) -> Callable[[], Any]:
        try:
            function = pkgutil.resolve_name(self._name)
        except Exception as error:  # importing runs the user's code
            advice = ""
            if isinstance(error, ModuleNotFoundError):
                is_msk = error.name == "aws_msk_iam_sasl_signer"
                package = "aws-msk-iam-sasl-signer-python" if is_msk else "it, or set PYTHONPATH"
                advice = f". Install {package}"
            cause = f"cannot load {self._name}: {self._describe(error)}{advice}"
            raise UsageError(f"kafka.token_provider: {cause}") from None
        if not callable(function) or inspect.iscoroutinefunction(function):
            raise UsageError(f"kafka.token_provider: {self._name} is not a plain function")
        try:
            inspect.signature(function).bind(**options)
        except TypeError as error:
            raise UsageError(f"kafka.token_options do not fit {self._name}: {error}") from None
        except ValueError:
            pass  # a function written in C may have no signature
        return partial(function, **options)

    def _call_if_due(self) -> None:
        now = time.monotonic()
        if time.time() < self._renew_at or now < self._next_call_at:
            return
        if self._calling_since is not None:
            # A thread cannot be stopped, so the more of them hang, the less often one is added.
            patience = min(_CALL_SECONDS * self._unfinished_calls, _MAX_CALL_SECONDS)
            if now - self._calling_since < patience:
                return
            self._fail(f"has not answered for {now - self._calling_since:.0f} s")
        self._calling_since = now
        self._unfinished_calls += 1
        threading.Thread(target=self._run_call, args=[now], name="token", daemon=True).start()

    def _run_call(self, started: float) -> None:
        token = None
        try:
            token = _as_token(self._call())
        except _BadResultError as error:
            problem = f"returned {error}"
        except BaseException as error:  # also sys.exit(), which would end the thread silently
            problem = f"failed with {self._describe(error)}"
        with self._changed:
            self._unfinished_calls -= 1
            if self._calling_since == started:
                self._calling_since = None
            elif token is None:
                return  # this call was already reported, when it was given up
            if token is None:
                self._fail(problem)
            else:
                self._accept(token)
            self._next_call_at = time.monotonic() + self._retry_seconds
            self._changed.notify_all()

    def _accept(self, token: Token) -> None:
        if self.failure and self._token:
            log.info("%s", self._about("works again"))
        self.failure = None
        self._retry_seconds = _RETRY_SECONDS
        self._token = token
        self._recent_tokens.append(token.value)
        self._renew_at = (time.time() + token.expiry) / 2

    def _fail(self, problem: str) -> None:
        if self.failure:
            self._retry_seconds = min(2 * self._retry_seconds, _MAX_RETRY_SECONDS)
        self.failure = self._about(problem)
        # Before the first token, the caller of `wait_for_first` reports the failure.
        if self._token and self._throttle.allows(problem.split()[0]):
            left = self._token.expiry - time.time()
            state = f"expires in {left:.0f} s" if left > 0 else "has expired"
            log.warning("%s; the last token %s; trying again", self.failure, state)

    def _about(self, status: str) -> str:
        return f"the token provider {self._name} {status}"

    def _describe(self, error: BaseException) -> str:
        text = _LIKE_A_TOKEN.sub("[hidden]", self.without_secrets(str(error)))
        return f"{type(error).__name__}: {text}"


def _as_token(result: Any) -> Token:
    """Check a provider's result. No error quotes it, as any part of it may be the token."""
    if not isinstance(result, tuple | list) or not 2 <= len(result) <= 4:
        raise _BadResultError(f"a {type(result).__name__} that is not (token, expiry)")
    value, expiry = result[:2]
    principal = result[2] if len(result) > 2 else ""
    extensions = result[3] if len(result) > 3 else {}
    # A token that was read from a file often ends in a newline.
    if not isinstance(value, str) or not _PRINTABLE.fullmatch(value.strip()):
        raise _BadResultError("a token that is not one line of ASCII text")
    if not isinstance(expiry, int | float) or not math.isfinite(expiry):
        raise _BadResultError("an expiry that is not a number")
    if expiry >= _MILLISECONDS_FROM:
        expiry /= 1000
    if expiry <= time.time():
        raise _BadResultError("an expiry in the past: it must be a Unix time, not a duration")
    if not isinstance(principal, str) or not principal.isprintable():
        raise _BadResultError("a principal that is not text")
    if not isinstance(extensions, Mapping) or not all(map(_is_extension, extensions.items())):
        raise _BadResultError("extensions that are not names of letters with ASCII text as values")
    return Token(value.strip(), float(expiry), principal, dict(extensions))


def _is_extension(extension: tuple[Any, Any]) -> bool:
    """By RFC 7628, which keeps the name `auth` for the token itself."""
    name, value = extension
    if not (isinstance(name, str) and isinstance(value, str)):
        return False
    return bool(re.fullmatch("[A-Za-z]+", name) and name != "auth" and _PRINTABLE.fullmatch(value))
