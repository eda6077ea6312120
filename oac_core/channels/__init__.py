"""Channels whose per-node gains g_k are not all 1.

`fading` has the two models that a user can choose, and draws their gains. `power_control` has the rules by which the
nodes and the receiver respond to those gains: transmit power control, and antenna combining. `impairments` has
the errors of synchronisation, and wraps a channel that a user defines.
"""
