"""The user's code: loading it, calling it on any back end, and what to do when it fails."""
