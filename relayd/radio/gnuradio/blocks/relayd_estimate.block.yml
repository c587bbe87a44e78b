id: relayd_estimate
label: relayd Estimate
category: '[relayd]'

parameters:
- {id: tx, label: From, dtype: string, default: '', hide: "${ 'none' if tx else 'part' }"}
- {id: rx, label: To, dtype: string, default: '', hide: "${ 'none' if rx else 'part' }"}
- id: unit
  label: Unit
  dtype: enum
  options: [snr_db, snr, gain_db, rssi_dbm]
  option_labels: [SNR (dB), SNR (linear), Gain (dB), RSSI (dBm)]

inputs:
- {domain: message, id: level}

outputs:
- {domain: message, id: report}

templates:
  imports: from relayd_blocks import reports as relayd_reports
  make: relayd_reports.Estimate(tx=${tx}, rx=${rx}, unit='${unit}')

documentation: |-
  Reports each level that it is given as an estimate of one link.

  From, To: the link's ends. Leave the one that is this node empty.

  level: a number, or a dict or PDU with one under snr_db, snr, gain_db or rssi_dbm. Its tx, if any, replaces From.
  report: to the Bridge block.

file_format: 1
