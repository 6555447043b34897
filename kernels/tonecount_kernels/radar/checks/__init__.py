"""What warns that a scene is not to be trusted."""
