import time


def wait_until(condition, what="the condition", *, timeout=90.0, interval=0.1):
    """Call `condition` until it returns something true, and return that.

    `what` names the thing awaited in the failure. It may be a function, called only then.
    """
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what() if callable(what) else what}")
        time.sleep(interval)
    return value
