"""`matsketch replay`: reads a fixed range of input as many times as an algorithm needs."""
