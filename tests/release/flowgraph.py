"""Run by GNU Radio's own Python: builds the blocks from their templates, and prints what they give.

The arguments are the blocks' folder and the bridge's endpoints. The blocks' descriptions come as input.
"""

if __name__ == "__main__":
    import json
    import string
    import sys
    import time

    import pmt
    from gnuradio import blocks, gr

    folder, reports, schedules = sys.argv[1:]
    sys.path.append(folder)
    described = json.load(sys.stdin)

    def make(name, **given):
        block, names, values = described[name], {}, {}
        for each in block["parameters"]:
            value = given.get(each["id"], each.get("default", each.get("options", [""])[0]))
            values[each["id"]] = repr(value) if each["dtype"] == "string" else value
        exec(block["templates"]["imports"], names)
        return eval(string.Template(block["templates"]["make"]).substitute(values), names)

    def post(block, port, **metadata):
        pdu = pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(10, [0] * 10))
        block.to_basic_block()._post(pmt.intern(port), pdu)

    def newest(sink):
        message = sink.get_message(sink.num_messages() - 1)
        return pmt.to_python(pmt.car(message) if pmt.is_pdu(message) else message)

    graph, bridge = gr.top_block(), make("relayd_bridge", reports=reports, schedules=schedules)
    gate, instructions = make("relayd_slot_gate"), make("relayd_slot_instructions")
    estimate, delivery = make("relayd_estimate", rx="dest", unit="rssi_dbm"), make("relayd_delivery")
    outputs = {
        "bursts": (gate, "bursts"),
        "counts": (gate, "counts"),
        "slots": (instructions, "slots"),
        "estimate": (estimate, "report"),
        "delivery": (delivery, "report"),
    }
    sinks = {name: blocks.message_debug() for name in outputs}
    for name, (block, port) in outputs.items():
        graph.msg_connect(block, port, sinks[name], "store")
    for block in (gate, instructions):
        graph.msg_connect(bridge, "frames", block, "frames")
        graph.msg_connect(block, "late", bridge, "late")
    post(gate, "pdus", mine=7)
    post(estimate, "level", tx="b", rssi_dbm=-80.5)
    post(delivery, "ok", user="b", snr_db=8.5)
    post(delivery, "fail", user="b")
    graph.start()
    while not all(sink.num_messages() for sink in sinks.values()):
        time.sleep(0.01)
    while newest(sinks["delivery"])["delivered"]["b"]["packets"] < 2:
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    seen = {name: newest(sink) for name, sink in sinks.items()}
    # An SNR is in only the first report after its packet.
    for index in range(sinks["delivery"].num_messages()):
        earlier = pmt.to_python(sinks["delivery"].get_message(index))["delivered"]["b"]
        seen["delivery"]["delivered"]["b"] = earlier | seen["delivery"]["delivered"]["b"]
    print(json.dumps(seen))
