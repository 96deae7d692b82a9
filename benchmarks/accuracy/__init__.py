"""Every estimate against its exact answer, over many seeds. See docs/accuracy.md."""
