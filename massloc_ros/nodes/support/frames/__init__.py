"""TF: reading and sending transforms, and following where it puts arrays and tags."""
