"""Constellations of least MSE. `tune` chooses between two descents, on the `rows` that it sets aside for each purpose.

`plane` works on one channel use, from many `starts`, with the posterior mean on a grid. `joint` works on any number,
and moves the points together with a network that receives them.
"""
