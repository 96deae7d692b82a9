"""`matsketch replay`: a fixed stretch of input, read as often as an algorithm needs."""
