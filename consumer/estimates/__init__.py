"""Estimates: the questions that a config asks, and the messages that answer them.

Start with `base`, which is the contract. Each kind of estimate is one file in `kinds`.
"""
