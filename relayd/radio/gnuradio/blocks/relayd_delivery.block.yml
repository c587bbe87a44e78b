id: relayd_delivery
label: relayd Delivery
category: '[relayd]'

parameters:
- {id: user, label: User, dtype: string, default: ''}

inputs:
- {domain: message, id: ok}
- {domain: message, id: fail, optional: true}

outputs:
- {domain: message, id: report}

templates:
  imports: from relayd_blocks import reports as relayd_reports
  make: relayd_reports.Delivery(user=${user})

documentation: |-
  Counts the destination's packets, and reports each user's totals.

  User: whose packets they are, unless a PDU's metadata says so under user. An snr_db there is reported too.

  ok: PDUs that arrived whole, as from a CRC Check.
  fail: one message for each packet that was expected and did not.
  report: to the Bridge block.

file_format: 1
