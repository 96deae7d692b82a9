"""Runs handlers outside the event loop, which must stay free to answer probes."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from http import HTTPStatus
from typing import TypeVar

from consumer.web.errors import HttpError

MAX_WAIT_SECONDS = 10.0

_Result = TypeVar("_Result")


class ThreadLimiter:
    """Runs blocking functions in threads, at most `limit` at a time.

    Each kind of request has its own limiter, so that a slow kind cannot delay the others.
    Starlette's thread pool does not serve here: all routes share it, and the process cannot exit
    while one of its threads is blocked, as a look-up is when Kafka does not answer.

    `requests` names the kind of request, in the plural, for the error message.
    """

    def __init__(self, requests: str, limit: int) -> None:
        self._busy_message = f"Too many {requests} are waiting. Try again."
        self._free_threads = asyncio.Semaphore(limit)

    async def run(self, function: Callable[[], _Result]) -> _Result:
        """Return the function's result. Raises a 503 if no thread becomes free in time."""
        try:
            async with asyncio.timeout(MAX_WAIT_SECONDS):
                await self._free_threads.acquire()
        except TimeoutError:
            status = HTTPStatus.SERVICE_UNAVAILABLE
            raise HttpError(status, self._busy_message, {"Retry-After": "1"}) from None
        try:
            future: Future[_Result] = Future()
            threading.Thread(
                target=_call, args=(function, future), name="http-handler", daemon=True
            ).start()
            return await asyncio.wrap_future(future)
        finally:
            self._free_threads.release()


def _call(function: Callable[[], _Result], future: Future[_Result]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)
