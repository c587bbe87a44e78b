"""The protocol with nothing but pyzmq: report a user's links, wait for its slot, and leave.

usage: pyzmq_node.py NODE [CONTROL BROADCAST]
"""

import json
import sys

import zmq

if len(sys.argv) not in (2, 4):
    sys.exit(__doc__)
node, *endpoints = sys.argv[1:]
control_at, broadcast_at = endpoints or ("tcp://127.0.0.1:5570", "tcp://127.0.0.1:5571")

context = zmq.Context()
context.setsockopt(zmq.LINGER, 0)
context.setsockopt(zmq.RCVTIMEO, 5000)
control, broadcast = context.socket(zmq.REQ), context.socket(zmq.SUB)
control.connect(control_at)
broadcast.connect(broadcast_at)
broadcast.subscribe(b"schedule")


def ask(**request: object) -> None:
    """Send a request, and stop if the daemon refuses it."""
    control.send_json({"v": 1, "node": node, **request})
    reply = json.loads(control.recv())
    if reply["type"] == "error":
        sys.exit(reply["message"])


try:
    ask(
        type="report",
        links=[{"tx": node, "rx": "relay", "snr_db": 20}, {"tx": node, "rx": "dest", "snr_db": 5}],
    )
    while True:
        _topic, body = broadcast.recv_multipart()
        schedule = json.loads(body)
        if node in schedule["users"]:
            break
        if node in schedule["excluded"]:
            sys.exit(schedule["excluded"][node])
    slot = [each["tx"] for each in schedule["slots"]].index(node)
    print(f"{node} has slot {slot + 1} of {len(schedule['slots'])} from frame {schedule['start_frame']}")
    ask(type="leave")
except zmq.Again:
    sys.exit(f"no answer from {control_at} and {broadcast_at}")
finally:
    context.destroy()
