"""What goes beyond the paper. Each extension plugs a block into the link of `mac`, and may use those above it.

- `mmse` supplies receivers that output the posterior mean.
- `baselines` supplies the encoders and receivers of other schemes.
- `tuning` optimises an encoder and a receiver together.
"""
