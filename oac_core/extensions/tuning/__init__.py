"""Constellations that are tuned for the least MSE, together with their receivers.

`tune` runs two kinds of gradient descent on the training data of `data`, and returns the better result as a `Tuned`.
The descent in `plane` works on one channel use, from many starting points, with the posterior mean on a grid. The one
in `joint` works on any number of channel uses, and trains the points together with a network receiver.
"""
