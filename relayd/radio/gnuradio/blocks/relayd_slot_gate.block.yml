id: relayd_slot_gate
label: relayd Slot Gate
category: '[relayd]'

parameters:
- {id: capacity, label: Queue (PDUs), dtype: int, default: '256'}
- {id: bursts_a_slot, label: Bursts a slot, dtype: int, default: '1'}
- {id: lead_us, label: Lead (us), dtype: int, default: '2000'}
- {id: max_bps, label: Modem rate (b/s), dtype: real, default: '0'}
- {id: overhead_us, label: Overhead (us), dtype: real, default: '0'}
- {id: samp_rate, label: Sample rate, dtype: real, default: '0', hide: "${ 'none' if samp_rate else 'part' }"}

inputs:
- {domain: message, id: frames}
- {domain: message, id: pdus}

outputs:
- {domain: message, id: late}
- {domain: message, id: counts, optional: true}
- {domain: message, id: bursts}

asserts:
- ${ capacity >= 1 }
- ${ bursts_a_slot >= 1 }
- ${ min(lead_us, max_bps, overhead_us, samp_rate) >= 0 }

templates:
  imports: from relayd_blocks import slots as relayd_slots
  make: >-
    relayd_slots.SlotGate(capacity=${capacity}, bursts_a_slot=${bursts_a_slot}, lead_us=${lead_us},
    max_bps=${max_bps}, samp_rate=${samp_rate}, overhead_us=${overhead_us})

documentation: |-
  Queues payload PDUs, and releases each into one of this user's slots, ahead of time. With no schedule or no bridge it is silent.
  It tells the daemon how much is waiting, and if a block after it has stopped.

  Queue: when it is full, the oldest PDU is dropped.
  Bursts a slot: the most PDUs that share a slot. They are at least 10 us apart.
  Lead: how long a burst needs from here to the device. A slot that starts sooner is late, and unused.
  Modem rate: your modem's highest or only rate. 0 means that it sends at the slot's rate_bps.
  Overhead: what your modem adds to each burst, such as a preamble.
  Sample rate: only for PDUs of complex samples.

  bursts: the PDUs, with tx_time, burst_us, slot_us, rate_bps, mcs, snr_db, frame and slot in their metadata.
  counts: what was released, late or dropped.
  late: to the Bridge block.

file_format: 1
