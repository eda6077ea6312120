"""What `design` and `tune` return (`designs`), and the file that stores it (`storage`)."""
