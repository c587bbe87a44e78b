id: relayd_bridge
label: relayd Bridge
category: '[relayd]'

parameters:
- {id: reports, label: Reports, dtype: string, default: 'tcp://127.0.0.1:5580'}
- {id: schedules, label: Schedules, dtype: string, default: 'tcp://127.0.0.1:5581'}
- {id: clock_offset_s, label: Clock offset (s), dtype: real, default: '0'}

inputs:
- {domain: message, id: reports, optional: true}
- {domain: message, id: late, optional: true}

outputs:
- {domain: message, id: frames, optional: true}

templates:
  imports: from relayd_blocks import connection as relayd_connection
  make: relayd_connection.Bridge(reports=${reports}, schedules=${schedules}, clock_offset_s=${clock_offset_s})
  callbacks:
  - set_clock_offset_s(${clock_offset_s})

documentation: |-
  Joins the flowgraph to `relayd bridge`. A flowgraph has one of these.

  Reports, Schedules: the bridge's --reports and --schedules.
  Clock offset: the device's time less Unix time. It is added to every tx_time.

  reports: from Estimate and Delivery blocks.
  late: from a Slot Gate or Slot Instructions, and from a USRP Sink's async_msgs. It counts into the node's health.
  frames: to a Slot Gate or Slot Instructions.

file_format: 1
