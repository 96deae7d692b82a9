"""The matsketch service and command line.

Everything in this package is private. Its public faces are the commands, the config file, the
messages, the HTTP routes and the metrics.
"""

__all__: list[str] = []
