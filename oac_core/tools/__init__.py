"""Tools around the maths: the `oac` command for batch runs (`batch`), and the reader of users' tables (`readings`)."""
