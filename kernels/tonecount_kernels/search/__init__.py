"""The search for the lines of a frame. `procedure` is the place to start reading."""
