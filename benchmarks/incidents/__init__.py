"""How well the `incidents` kind finds attacks, and how often it pages for nothing."""
