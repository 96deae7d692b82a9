"""How fast records are decoded, and how the decoder stands up to damaged ones."""
