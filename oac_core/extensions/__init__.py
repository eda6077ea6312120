"""What goes beyond the paper. Each extension plugs a block into the link of `mac`, and may use those above it.

- `companding` supplies the quantiser, and an axis that is stretched where the readings matter.
- `mmse` supplies receivers that output the posterior mean.
- `baselines` supplies the encoders and receivers of other schemes.
- `tuning` optimises an encoder and a receiver together.
"""
