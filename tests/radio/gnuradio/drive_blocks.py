"""Run by GNU Radio's own Python: puts messages through the blocks, and prints what came of them.

The arguments are the folder that the blocks are in, and the two endpoints. The script plays the bridge.
"""

if __name__ == "__main__":
    import json
    import sys
    import time

    import pmt
    import zmq
    from gnuradio import blocks, gr

    folder, reports, schedules = sys.argv[1:]
    sys.path.append(folder)
    from relayd_blocks import connection
    from relayd_blocks.connection import Bridge
    from relayd_blocks.reports import Delivery, Estimate
    from relayd_blocks.slots import SlotGate, SlotInstructions
    from relayd_blocks.wire import FRAMES_TOPIC, FrameSlots, TimedSlot, encode_frame

    def post(block, port, message):
        block.to_basic_block()._post(pmt.intern(port), message)

    def pdu(size, **metadata):
        return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(size, [0] * size))

    def wait_for(condition):
        while not condition():
            time.sleep(0.01)

    def stored(sink):
        return [sink.get_message(index) for index in range(sink.num_messages())]

    def usrp_event(code):
        event = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(code)))
        return pmt.cons(pmt.intern("uhd_async_msg"), event)

    def send_frame(number, start_us):
        own = TimedSlot(0, start_us, 1000, True, "a", 1e6, "CQI 9", 11.0)
        other = TimedSlot(1, start_us + 1100, 1000, False, forwards="a", action="df", power_db=-6.5)
        outgoing.send(FRAMES_TOPIC + encode_frame(FrameSlots(number, [own, other])))

    def receive_until(condition):
        while not heard or not condition(*heard[-1]):
            heard.append(pmt.to_python(pmt.deserialize_str(incoming.recv()))[1:])
        return heard[-1]

    incoming, outgoing = (zmq.Context.instance().socket(kind) for kind in (zmq.PULL, zmq.XPUB))
    incoming.connect(reports)
    outgoing.bind(schedules)
    bridge, gate = Bridge(reports, schedules, clock_offset_s=37), SlotGate(4, 2, samp_rate=1e6)
    instructions, estimate, delivery = SlotInstructions(), Estimate(rx="dest"), Delivery("a")
    bursts, slots, flowgraph, heard = blocks.message_debug(), blocks.message_debug(), gr.top_block(), []
    for block, output, sink in ((gate, "bursts", bursts), (instructions, "slots", slots)):
        flowgraph.msg_connect(bridge, "frames", block, "frames")
        flowgraph.msg_connect(block, "late", bridge, "late")
        flowgraph.msg_connect(block, output, sink, "store")
    for block in (estimate, delivery):
        flowgraph.msg_connect(block, "report", bridge, "reports")
    idle_gate = SlotGate()
    flowgraph.msg_connect(bridge, "frames", idle_gate, "frames")
    flowgraph.start()
    outgoing.recv(), incoming.recv()

    for junk in (pmt.PMT_NIL, pmt.intern("text"), pmt.cons(pmt.PMT_T, pmt.PMT_T), pdu(0)):
        for block, port in ((gate, "pdus"), (gate, "frames"), (estimate, "level"), (bridge, "late")):
            post(block, port, junk)
    samples = pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(50, [1j] * 50))
    for payload in (pdu(1), pdu(126), pdu(100, mine=7), samples, pdu(2)):
        post(gate, "pdus", payload)
    wait_for(lambda: gate.counts()["dropped_full"])
    far_us = 4_000_000_000_000_001
    for number, start_us in ((1, time.time_ns() // 1000), (2, far_us), (2, far_us), (3, far_us + 10_000)):
        send_frame(number, start_us)
    wait_for(lambda: bursts.num_messages() == 3 and slots.num_messages() >= 4)
    for code in ("time_error", "time_error", "burst_ack"):
        post(bridge, "late", usrp_event(code))
    receive_until(lambda late_frames, _: late_frames >= 2)

    wait_for(lambda: idle_gate._taken_until_us > far_us + 10_000)
    post(idle_gate, "pdus", pdu(7))  # after the last frame, so no frame causes its report
    receive_until(lambda _, report: report and report.get("queue", {}).get("waiting_bytes"))

    post(estimate, "level", pmt.from_double(3.5))
    post(estimate, "level", pdu(1, tx="b", snr_db=4))
    receive_until(lambda _, report: report and any("tx" in link for link in report["links"]))
    for port, packet in (("ok", pdu(10)), ("ok", pdu(5, user="b", snr_db=8.0)), ("fail", pmt.PMT_NIL)):
        post(delivery, port, packet)
    receive_until(
        lambda _, report: (
            report and sum(each["packets"] for each in report.get("delivered", {}).values()) == 3
        )
    )
    connection._LONGEST_LOCK_S = 0.1
    flowgraph.stop()
    flowgraph.wait()
    receive_until(lambda _, report: report == {"type": "leave"})
    results = {
        "bursts": [pmt.to_python(pmt.car(burst)) for burst in stored(bursts)],
        "slots": [pmt.to_python(slot) for slot in stored(slots)],
        "counts": gate.counts(),
        "late_frames": heard[-1][0],
        "reports": [report for _, report in heard if report],
    }
    print(json.dumps(results))
