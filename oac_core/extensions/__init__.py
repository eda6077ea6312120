"""What goes beyond the paper. Each extension plugs a block into the link of `mac`.

- `channels` supplies the nodes' gains: fading, power control and antenna combining.
- `mmse` supplies receivers that output the posterior mean.
- `baselines` supplies the encoders and receivers of other schemes.
- `tuning` optimises an encoder and a receiver together.

`training` draws, splits and compares the data that the last three learn from.
"""
