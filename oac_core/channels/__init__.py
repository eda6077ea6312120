"""Channels whose per-node gains g_k are not all 1.

Start with `model`. A `ChannelModel` combines the noise with the effects below, and starts the link's `Channel`.

`fading` has the two models of fading that a user can choose, and `gains` draws from them. `power_control` has the
rules by which the nodes and the receiver respond to those gains: transmit power control, and antenna combining.
`impairments` has the errors of synchronisation, and `custom` wraps a channel that a user defines. `probing` checks how
a user's function draws its random numbers.
"""
