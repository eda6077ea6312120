"""A GNU Radio flowgraph that plays the air between the IQ files of notebook 15 and their receiver.

Each node's file passes through its own gain and delay. Their sum passes through GNU Radio's channel model, which adds
an error of the sample clock, a frequency offset and noise. Run it with a Python that has GNU Radio:

    python scripts/gnuradio_air.py iq/node_*.cf32 --out iq/received.cf32 --snr-db 20 --offset 0.1 --clock-ppm 20

GNU Radio is under the GPL, so this is a separate program, which neither the package nor a notebook imports.
"""

import argparse
import cmath
import math
from pathlib import Path

from gnuradio import blocks, channels, gr

N = 64  # The subcarrier spacing is the sample rate divided by this, as in the notebook.
SAMPLE_BYTES = gr.sizeof_gr_complex
TAIL = 500  # The recording goes on for this many samples after the last node has finished.


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("files", type=Path, nargs="+", help="the nodes' IQ files")
    add("--out", type=Path, required=True, help="the recording to write")
    add("--gains-db", type=float, nargs="+", help="each file's gain, in dB")
    add("--phases-deg", type=float, nargs="+", help="each file's phase, in degrees")
    add("--delays", type=int, nargs="+", help="each file's delay, in samples")
    add("--snr-db", type=float, default=20, help="one node's energy over the noise variance (default: 20)")
    add("--offset", type=float, default=0, help="the frequency offset that all nodes share, in subcarrier spacings")
    add("--clock-ppm", type=float, default=0, help="the error of the receiver's sample clock, in parts per million")
    add("--node-leak", type=complex, default=0, help="the nodes' carrier leak: a constant that is added to the sum")
    add("--receiver-leak", type=complex, default=0, help="the receiver's own leak, which the offset does not move")
    add("--scale", type=complex, default=1, help="the receiver's gain, such as 0.02+0.01j")
    add("--start", type=int, default=500, help="the samples that are recorded before the nodes start (default: 500)")
    add("--repeats", type=float, default=1, help="how many times the nodes play their files (default: 1)")
    arguments = parser.parse_args()

    for name in ("gains_db", "phases_deg", "delays"):
        values = getattr(arguments, name) or [0] * len(arguments.files)
        if len(values) != len(arguments.files):
            parser.error(f"--{name.replace('_', '-')} needs one value for each of the {len(arguments.files)} files")
        setattr(arguments, name, values)
    for path in arguments.files:
        if not path.is_file() or path.stat().st_size < SAMPLE_BYTES:
            parser.error(f"{path} is missing or empty")
        if path.resolve() == arguments.out.resolve():
            parser.error(f"--out would overwrite the node's file {path}")
    if arguments.start + min(arguments.delays) < 0:
        parser.error("a node would start before the recording does: raise --start")
    if not 0 < arguments.repeats < math.inf:
        parser.error("--repeats must be a positive number")
    return arguments


def build_flowgraph(arguments: argparse.Namespace) -> gr.top_block:
    flowgraph = gr.top_block()
    longest_file = max(path.stat().st_size for path in arguments.files) // SAMPLE_BYTES
    recorded = arguments.start + max(arguments.delays) + math.ceil(arguments.repeats * longest_file) + TAIL

    adder = blocks.add_cc()
    for node, path in enumerate(arguments.files):
        before = arguments.start + arguments.delays[node]
        played = math.ceil(arguments.repeats * (path.stat().st_size // SAMPLE_BYTES))
        # The delay is a stretch of silence before the file, and more silence follows the file.
        in_turn = blocks.stream_mux(SAMPLE_BYTES, [before, played, recorded])
        flowgraph.connect(blocks.null_source(SAMPLE_BYTES), (in_turn, 0))
        flowgraph.connect(blocks.file_source(SAMPLE_BYTES, str(path), repeat=True), (in_turn, 1))
        flowgraph.connect(blocks.null_source(SAMPLE_BYTES), (in_turn, 2))
        gain = cmath.rect(10 ** (arguments.gains_db[node] / 20), math.radians(arguments.phases_deg[node]))
        flowgraph.connect(in_turn, blocks.multiply_const_cc(gain), (adder, node))

    channel = channels.channel_model(
        noise_voltage=10 ** (-arguments.snr_db / 20),
        frequency_offset=arguments.offset / N,
        epsilon=1 + arguments.clock_ppm * 1e-6,
    )
    flowgraph.connect(
        adder,
        blocks.add_const_cc(arguments.node_leak),
        channel,
        blocks.add_const_cc(arguments.receiver_leak),
        blocks.multiply_const_cc(arguments.scale),
        blocks.head(SAMPLE_BYTES, recorded),
        blocks.file_sink(SAMPLE_BYTES, str(arguments.out)),
    )
    return flowgraph


if __name__ == "__main__":
    options = parse_arguments()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    build_flowgraph(options).run()
