"""A radio and a connection that only keep what they are given."""

from relayd.protocol.codec import decode_request, encode


class Recorder:
    def __init__(self, measure=list, work=lambda: None):
        self.frames = []
        self.measure, self._work = measure, work

    def run_frame(self, frame, schedule):
        self.frames.append((frame, schedule))
        self._work()

    def spans_us(self):
        """The start and end of each frame that was not silent."""
        return [(frame * each.frame_us, (frame + 1) * each.frame_us) for frame, each in self.frames if each]


class Mailbox:
    def __init__(self, *schedules):
        self.inbox, self.sent = list(schedules), []

    def send(self, request):
        self.sent.append(decode_request(encode(request)))

    def receive(self):
        heard, self.inbox = self.inbox, []
        return heard
