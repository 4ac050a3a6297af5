"""This process's place in a ROS 2 domain. Messages pass as bytes, since the binding's own decoding is far too slow."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

from capture.drivers.ros2.environment import Environment
from capture.errors import CameraError
from capture.extras import load_extra
from capture.recording.stores import ros_types

DISCOVERY_S = 4.0  # within which a running node is found
_DESCRIBING = Lock()  # threads that make endpoints at once find a type half described, or deadlock


class Publisher(NamedTuple):
    topic: str
    kind: str  # such as sensor_msgs/msg/Image
    is_reliable: bool
    is_latched: bool


def dds() -> Any:
    return load_extra("cyclonedds", "ros2", "ROS 2 topics")


@cache
def _carrier(kind: str) -> Any:
    """A ROS message's type, as DDS names and describes it. A sample only holds its bytes, as `cdr`."""
    package, _, name = kind.split("/")
    fields = {field: _field_type(*form) for field, form in ros_types().fielddefs[kind][1]}
    carrier = dds().idl.make_idl_struct(name, f"{package}::msg::dds_::{name}_", fields, dataclassify=False)
    carrier.__init__ = lambda sample, cdr: setattr(sample, "cdr", cdr)
    carrier.serialize = lambda sample, **_: sample.cdr
    carrier.deserialize = lambda cdr, **_: carrier(cdr)
    return carrier


def _field_type(node: Any, detail: Any) -> Any:
    types = dds().idl.types
    if node.name == "NAME":
        return _carrier(detail)
    if node.name == "BASE":
        return {"string": str, "bool": bool}.get(detail[0]) or getattr(types, detail[0])
    item = _field_type(*detail[0])
    return types.array[item, detail[1]] if node.name == "ARRAY" else types.sequence[item]


class Subscription:
    def __init__(self, participant: Any, reader: Any) -> None:
        self._reader, self._waiting = reader, dds().core.WaitSet(participant)
        self._ready = dds().core.ReadCondition(reader, dds().core.SampleState.Any)
        self._waiting.attach(self._ready)

    def take(self, wait_s: float = 0) -> bytes | None:
        if wait_s:
            self._waiting.wait(round(wait_s * 1e9))
        return next((sample.cdr for sample in self._reader.take() if sample.sample_info.valid_data), None)

    def close(self) -> None:
        self._waiting.detach(self._ready)
        for entity in (self._waiting, self._ready, self._reader):
            entity.__del__()  # the binding has no other way to release one


class Publication:
    def __init__(self, writer: Any) -> None:
        self._writer = writer

    @property
    def is_heard(self) -> bool:
        return self._writer.get_publication_matched_status().current_count > 0

    def send(self, data: bytes) -> bool:
        try:
            self._writer.write(self._writer.topic.data_type(data))
        except dds().core.DDSException:
            return False
        return True

    def await_receipts(self, seconds: float) -> None:
        with suppress(AttributeError, dds().core.DDSException):  # the binding stumbles over its own time-out
            self._writer.wait_for_acks(round(seconds * 1e9))

    def close(self) -> None:
        self._writer.__del__()


class Bus:
    def __init__(self, environment: Environment) -> None:
        self.environment, library, self._lock = environment, dds(), Lock()
        try:
            self._domain = library.domain.Domain(environment.domain, environment.config)
            self._participant = library.domain.DomainParticipant(environment.domain)
        except (library.core.DDSException, UnicodeError):
            raise CameraError(
                f"Cannot join {environment}. Check that a network interface is up, ROS_STATIC_PEERS and CYCLONEDDS_URI."
            ) from None
        self._found = library.builtin.BuiltinDataReader(self._participant, library.builtin.BuiltinTopicDcpsPublication)
        self._publishers: dict[Any, Publisher] = {}

    def publishers(self) -> list[Publisher]:
        """Those of other programs, as far as they have been found."""
        with self._lock:
            for key, publisher in self._changes():
                self._publishers.pop(key, None)
                self._publishers |= {key: publisher} if publisher else {}
            return sorted(self._publishers.values())

    def subscribe(self, topic: str, depth: int) -> Subscription | None:
        """With the settings that every publisher of it can meet. None if it has none."""
        if not (found := [publisher for publisher in self.publishers() if publisher.topic == topic]):
            return None
        policies = _policies(
            depth, all(publisher.is_reliable for publisher in found), all(publisher.is_latched for publisher in found)
        )
        return Subscription(self._participant, self._endpoint(dds().sub.DataReader, topic, found[0].kind, policies))

    def advertise(self, topic: str, kind: str, depth: int) -> Publication:
        """Reliable, which suits every subscriber."""
        return Publication(self._endpoint(dds().pub.DataWriter, topic, kind, _policies(depth, True, False)))

    def _endpoint(self, make: Any, topic: str, kind: str, policies: list) -> Any:
        library = dds()
        digest = library.qos.Policy.Userdata(f"typehash={ros_types().hash_rihs01(kind)};".encode())
        with _DESCRIBING:
            named = library.topic.Topic(self._participant, f"rt{topic}", _carrier(kind))
            return make(self._participant, named, library.qos.Qos(*policies, digest))

    def _changes(self) -> Iterator[tuple[Any, Publisher | None]]:
        policy = dds().qos.Policy
        while samples := self._found.take(64):
            for sample in samples:
                info = sample.sample_info
                if not info.valid_data or info.instance_state != dds().core.InstanceState.Alive:
                    yield sample.key, None
                elif sample.topic_name.startswith("rt/") and sample.participant_key != self._participant.guid:
                    kind = sample.type_name.replace("::dds_::", "/").replace("::", "/").removesuffix("_")
                    is_reliable = isinstance(sample.qos[policy.Reliability], policy.Reliability.Reliable)
                    is_latched = sample.qos[policy.Durability] == policy.Durability.TransientLocal
                    yield sample.key, Publisher(sample.topic_name[2:], kind, is_reliable, is_latched)


def _policies(depth: int, is_reliable: bool, is_latched: bool) -> list:
    policy = dds().qos.Policy
    return [
        policy.History.KeepLast(depth),
        policy.Reliability.Reliable(10**8) if is_reliable else policy.Reliability.BestEffort,
        policy.Durability.TransientLocal if is_latched else policy.Durability.Volatile,
        policy.DataRepresentation(use_cdrv0_representation=True),
    ]


_BUSES: dict[int, Bus] = {}
_JOINING = Lock()


def join() -> Bus:
    """A process has one for each domain, and keeps it."""
    environment = Environment.read()
    with _JOINING:
        if environment.domain not in _BUSES:
            _BUSES[environment.domain] = Bus(environment)
        return _BUSES[environment.domain]
