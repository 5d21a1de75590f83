"""Runs a log's frames through the estimator again, and compares its states with the recorded ones."""

import math
from collections import OrderedDict
from dataclasses import dataclass

from feo_rt.config.rig import Rig
from feo_services.messages.base import Message
from feo_services.messages.mocap import Frame, State
from feo_services.mocap.core import MocapCore
from feo_tools.replay.verdict import Differences, Divergence, differing_fields

_MAX_UNPAIRED = 200
_Key = tuple[int, int, int]  # run, seq and vehicle: a frame and its states share the first two


@dataclass
class _Run:
    core: MocapCore
    run: int
    next_seq: int = 0
    whole: bool = True  # the log has every frame of this run so far


class EstimatorReplay:
    def __init__(self, rig: Rig) -> None:
        self.tally = Differences()
        self._rig = rig
        self._current: _Run | None = None
        self._recorded: OrderedDict[_Key, State] = OrderedDict()
        self._replayed: OrderedDict[_Key, tuple[State, bool]] = OrderedDict()

    def feed(self, message: Message) -> list[State]:
        """Returns the replayed states that differ from the recorded ones, for the planner to use instead."""
        if isinstance(message, State):
            keys = [(message.run, message.seq, message.vehicle)]
            self._recorded[keys[0]] = message
        elif isinstance(message, Frame):
            keys = self._estimate(message)
        else:
            return []
        differing = [state for key in keys if (state := self._compare(key))]
        for unpaired in (self._recorded, self._replayed):
            while len(unpaired) > _MAX_UNPAIRED:
                unpaired.popitem(last=False)
        return differing

    def _estimate(self, frame: Frame) -> list[_Key]:
        if self._current is None or self._current.run != frame.run:
            self._current = _Run(MocapCore(self._rig), frame.run)
        current, keys = self._current, []
        current.whole &= frame.seq == current.next_seq
        current.next_seq = frame.seq + 1
        for state in current.core.on_message(frame, frame.time_s):
            state.run, state.seq = frame.run, frame.seq
            keys.append((state.run, state.seq, state.vehicle))
            self._replayed[keys[-1]] = state, current.whole
        return keys

    def _compare(self, key: _Key) -> State | None:
        if key not in self._recorded or key not in self._replayed:
            return None
        recorded, (replayed, whole) = self._recorded.pop(key), self._replayed.pop(key)
        if recorded == replayed:
            self.tally.compared += 1
            return None
        if not whole:
            self.tally.unchecked += 1
            return None
        self.tally.compared += 1
        fields = differing_fields(recorded, replayed) or ["time_s"]
        difference_m = math.dist(recorded.position_m, replayed.position_m)
        self.tally.differ(
            Divergence(recorded.time_s, "state", recorded.vehicle, recorded.seq, fields, difference_m)
        )
        return replayed
