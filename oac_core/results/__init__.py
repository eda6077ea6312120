"""What `design` and `tune` return, and the file that stores it."""
