"""Constellations that are tuned for the least MSE, together with their receivers.

`search` runs two kinds of gradient descent on the training data of `data`. The descent in `plane` works on one channel
use, from many starting points, with the posterior mean on a grid. The one in `joint` works on any number of channel
uses, and trains the points together with a network receiver. `scoring` measures the better result, and `Tuned` in
`tuned` holds it. `even_levels` warns if placed levels would do far better.
"""
