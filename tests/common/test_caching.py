import weakref

from probdb.common.caching import cached_method


class Recorder:
    def __init__(self):
        self.calls = []

    @cached_method
    def record(self, value):
        self.calls.append(value)


def test_each_object_computes_each_result_once():
    one, other = Recorder(), Recorder()
    for recorder, value in [(one, 1), (one, 2), (other, 1), (one, 1)]:
        recorder.record(value)
    assert (one.calls, other.calls) == ([1, 2], [1])


def test_an_object_is_freed_as_soon_as_it_is_dropped():
    recorder = Recorder()
    recorder.record(1)
    reference = weakref.ref(recorder)
    del recorder
    assert reference() is None
