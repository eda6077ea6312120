"""The schemes that our constellations are compared with.

`link` defines `Link`, the pair of functions by which a baseline or a user describes a scheme. `analog` and `digital`
hold the published schemes. `shapes` holds simple untuned constellations that rely on the learned receiver, and
`constraint` fits those, and the tuned ones too, to the limit on their mean or peak energy.
`offsets` adapts any shape to absent nodes.
"""
