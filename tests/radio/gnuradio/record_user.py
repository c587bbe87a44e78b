"""Run by GNU Radio's own Python: the compiled example user, with a sink that writes down its bursts.

The arguments are the flowgraph's folder, its two endpoints and a file. Each line of input is Python to run.
"""

if __name__ == "__main__":
    import json
    import sys
    import time

    import numpy
    import pmt
    from gnuradio import gr

    folder, reports, schedules, path = sys.argv[1:]
    sys.path.append(folder)
    from relayd_user import relayd_user

    class Recorder(gr.sync_block):
        """Writes the tags of each sample that has any, with its place in the stream."""

        def __init__(self, file):
            super().__init__(name="recorder", in_sig=[numpy.complex64], out_sig=None)
            self.file, self.stalled = file, False

        def work(self, inputs, _):
            if self.stalled:
                time.sleep(0.05)
                return 0
            samples = {}
            for tag in self.get_tags_in_window(0, 0, len(inputs[0])):
                samples.setdefault(tag.offset, {})[str(tag.key)] = tag.value
            for offset, tags in sorted(samples.items()):
                kept = {key: pmt.to_python(tags[key]) for key in ("tx_time", "packet_len", "slot_us")}
                print(json.dumps({"offset": offset, **kept}), file=self.file, flush=True)
            return len(inputs[0])

    def post(block, port, message):
        block.to_basic_block()._post(pmt.intern(port), message)

    def offer(size):
        post(flowgraph.gate, "pdus", pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(size, [0] * size)))

    def usrp_event(code):
        event = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(code)))
        post(flowgraph.bridge, "late", pmt.cons(pmt.intern("uhd_async_msg"), event))

    with open(path, "w") as file:
        flowgraph, recorder = relayd_user(reports, schedules, period_ms=10), Recorder(file)
        flowgraph.sink.set_display(False)
        flowgraph.connect(flowgraph.modulator, recorder)
        flowgraph.start()
        for line in sys.stdin:
            exec(line)
        flowgraph.stop()
        flowgraph.wait()
