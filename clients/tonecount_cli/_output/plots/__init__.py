"""What `--plot` draws. matplotlib is loaded only when a picture is asked for."""
