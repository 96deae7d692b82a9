"""Each module here defines one `Estimate` subclass, and is named after its kind."""
