"""One module per group of estimates, each with a list named CASES."""
