"""Tells receivers when an incident opens and ends. docs/notifications.md has the promises.

The merger's thread gives each new final window to the `Outbox`, which is stored in the ledger. Each
receiver has a `Delivery` thread, which takes from the outbox and sends.
"""
