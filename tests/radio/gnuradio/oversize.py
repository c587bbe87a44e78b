"""Run by GNU Radio's own Python: a gate before PDU to Tagged Stream. Prints the fault that it reports.

The arguments are the blocks' folder and a PDU's length in samples. The script plays the Bridge block.
"""

if __name__ == "__main__":
    import sys
    import time

    import pmt
    from gnuradio import blocks, gr, pdu

    sys.path.append(sys.argv[1])
    from relayd_blocks import watchdog
    from relayd_blocks.slots import SlotGate
    from relayd_blocks.wire import FrameSlots, TimedSlot, encode_frame

    watchdog._PATIENCE_S = 0.1
    gate, to_stream = (
        SlotGate(capacity=4, lead_us=0, samp_rate=1e6),
        pdu.pdu_to_tagged_stream(gr.types.complex_t),
    )
    sink, reports, flowgraph = blocks.null_sink(gr.sizeof_gr_complex), blocks.message_debug(), gr.top_block()
    flowgraph.msg_connect(gate, "bursts", to_stream, "pdus")
    flowgraph.msg_connect(gate, "report", reports, "store")
    flowgraph.connect(to_stream, sink)
    flowgraph.start()

    def send(length):
        """One PDU, and a frame with a slot for it."""
        frame = encode_frame(FrameSlots(1, [TimedSlot(0, time.time_ns() // 1000 + 200_000, 10_000, True)]))
        for port, metadata, data in (
            ("pdus", pmt.PMT_NIL, pmt.init_c32vector(length, [1j] * length)),
            ("frames", pmt.to_pmt({"clock_offset_us": 0}), pmt.init_u8vector(len(frame), list(frame))),
        ):
            gate.to_basic_block()._post(pmt.intern(port), pmt.cons(metadata, data))
        time.sleep(0.02)

    while not gate.counts()["released"]:
        send(int(sys.argv[2]))
    while not gate.counts()["dropped_full"]:  # since it holds bursts back from a block that has stopped
        send(100)
    print(pmt.to_python(reports.get_message(reports.num_messages() - 1))["fault"])
    flowgraph.stop()
    flowgraph.wait()
