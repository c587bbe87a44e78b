id: relayd_slot_instructions
label: relayd Slot Instructions
category: '[relayd]'

parameters:
- {id: lead_us, label: Lead (us), dtype: int, default: '2000'}

inputs:
- {domain: message, id: frames}

outputs:
- {domain: message, id: slots}
- {domain: message, id: late}

asserts:
- ${ lead_us >= 0 }

templates:
  imports: from relayd_blocks import slots as relayd_slots
  make: relayd_slots.SlotInstructions(lead_us=${lead_us})

documentation: |-
  Gives the relay or the destination one message for each slot, ahead of time.

  Lead: how long the flowgraph needs to act on one. A slot that starts sooner is late, and left out.

  slots: dicts with tx_time, slot_us, frame and slot; the sender's tx, rate_bps, mcs and snr_db; and the relay's forwards, action and power_db. Nil is silence.
  late: to the Bridge block.

file_format: 1
