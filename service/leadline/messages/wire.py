"""The wire format: blocks and results as ZeroMQ frames. See docs/wire.md."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Annotated, Any, Literal, TypeVar

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationError

from leadline.model.band import Band, check_band_shape
from leadline.model.block import MAX_BINS, MAX_SAMPLES, MAX_SENSORS, Block, check_shape, check_stream_name
from leadline.model.errors import LeadlineError, explain, quote
from leadline.model.kinds import AnyBlock
from leadline.model.ocean import MAX_PROFILE_POINTS, Ocean, ocean_from
from leadline.model.ping import Ping, check_ping_shape
from leadline.model.result import (
    AdjustedOcean,
    Bearing,
    Echo,
    EchoMap,
    FailedChannel,
    Location,
    Result,
    Surface,
)

VERSION = 1
BLOCKS = "blocks"
REPAIRED = "repaired"
BEARINGS = "bearings"
ECHOES = "echoes"
STATUS_TOPIC = b"status/"
MAX_FRAME_BYTES = 16 * MAX_SAMPLES
MAX_HEADER_BYTES = 16_384  # MessagePack can expand 70-fold, so its size is checked before it is read
MAX_RESULT_BYTES = 524_288
_MAX_LEVEL_DB = 10_000  # beyond any power that a float can hold
_DECIMALS = 2
_MAP_TOP_DB, _MAP_STEP_DB = 27.5, 0.5  # a map's byte 255, and the step of one
_FLOAT_TAG = 0xCB  # MessagePack's float 64
_PACKED_FLOAT = np.dtype([("tag", "u1"), ("value", ">f8")])

_Levels = list[Annotated[float, Field(ge=-_MAX_LEVEL_DB, le=_MAX_LEVEL_DB)]]
_FRAMING = ("v", "kind", "shape", "dtype", "replica_samples")
_ARRAYS = ("spectrum_db", "raw_spectrum_db", "background_db", "gain_db", "phase_deg", "level_db")

Frame = bytes | memoryview
Model = TypeVar("Model", bound=BaseModel)


class _ArrayHeader(BaseModel):
    """What the header of every kind of block has."""

    model_config = ConfigDict(strict=True)

    v: int
    stream: str
    seq: Annotated[int, Field(ge=0)]
    time_ns: int
    dtype: Literal["<c8", "<c16"]
    spacing_m: float | None = None
    positions_m: Annotated[tuple[float, ...], Field(max_length=MAX_SENSORS)] | None = None
    depths_m: Annotated[tuple[float, ...], Field(max_length=MAX_SENSORS)] | None = None
    ocean: dict[str, Any] | None = None
    sound_speed_m_s: float
    dead: Annotated[tuple[int, ...], Field(max_length=MAX_SENSORS)] | None = None
    after_gap: bool | None = None


class _Header(_ArrayHeader):
    v: Annotated[int, Field(ge=VERSION, le=VERSION)]
    shape: tuple[int, int]
    frequency_hz: float
    duration_s: float | None = None
    bandwidth_hz: float | None = None
    bin_frequencies_hz: Annotated[tuple[float, ...], Field(max_length=MAX_BINS)] | None = None


class _BandHeader(_ArrayHeader):
    v: Literal[2]
    kind: Literal["band"]
    shape: tuple[int, int, int]
    first_hz: float
    step_hz: float
    hop_share: float | None = None
    faults: tuple[tuple[int, str], ...] | None = None
    remarks: tuple[str, ...] | None = None
    clipped_share: float | None = None


class _PingHeader(_ArrayHeader):
    v: Literal[2]
    kind: Literal["ping"]
    shape: tuple[int, int]
    replica_samples: int
    sample_rate_hz: float
    frequency_hz: float
    delay_s: float | None = None
    moving_only: bool | None = None
    all_angles: bool | None = None
    remarks: tuple[str, ...] | None = None


class _EchoMap(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    shape: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]]
    range_m: tuple[float, float]
    widest_sine: float
    power: bytes
    raw_power: bytes

    def decoded(self) -> EchoMap:
        if not len(self.power) == len(self.raw_power) == math.prod(self.shape):
            raise LeadlineError("the result's map does not have the size that its shape gives")
        images = (np.frombuffer(each, np.uint8).reshape(self.shape) for each in (self.power, self.raw_power))
        return EchoMap(
            self.range_m,
            self.widest_sine,
            *((image - 255.0) * _MAP_STEP_DB + _MAP_TOP_DB for image in images),
        )


class _Surface(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    shape: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]]
    range_m: tuple[float, float]
    depth_m: float
    charted_profile: Annotated[tuple[tuple[float, float], ...], Field(max_length=MAX_PROFILE_POINTS)]
    match: bytes
    plain_match: bytes

    def decoded(self) -> Surface:
        if not len(self.match) == len(self.plain_match) == math.prod(self.shape):
            raise LeadlineError("the result's surface does not have the size that its shape gives")
        images = (
            np.frombuffer(each, np.uint8).reshape(self.shape) for each in (self.match, self.plain_match)
        )
        return Surface(self.range_m, self.depth_m, self.charted_profile, *(image / 255 for image in images))


class _ResultMap(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    v: Literal[1]
    stream: str
    seq: StrictInt
    time_ns: StrictInt
    status: str
    bearings: tuple[Bearing, ...]
    failed: tuple[FailedChannel, ...]
    rank: StrictInt
    warm: bool
    iterations: StrictInt
    spectrum_db: _Levels
    latency_s: float
    sensors: Annotated[int, Field(ge=0, le=MAX_SENSORS)] = 0
    frequency_hz: float = 0.0
    duration_s: float | None = None
    band_hz: tuple[float, float] | None = None
    ambiguous: bool = False
    message: str = ""
    repaired_by: str = ""
    echoes: tuple[Echo, ...] | None = None
    map: _EchoMap | None = None
    locations: tuple[Location, ...] | None = None
    ocean: AdjustedOcean | None = None
    surface: _Surface | None = None
    raw_spectrum_db: _Levels = []
    background_db: _Levels = []
    gain_db: _Levels = []
    phase_deg: _Levels = []
    delay_s: list[float] = []
    level_db: _Levels = []


class _StatusMap(BaseModel):
    v: Literal[1]
    shard: Annotated[str, Field(pattern=r"^[0-9]{1,6}/[0-9]{1,6}$")]
    state: str


def topic(kind: str, stream: str | None = None) -> bytes:
    """The topic of one stream, or the prefix that subscribes to all streams of this kind."""
    return (f"{kind}/" if stream is None else f"{kind}/{stream}/").encode()


def topics(kind: str, streams: Iterable[str]) -> list[bytes]:
    """The prefixes that subscribe to these streams, or to all if none is named."""
    return [topic(kind, check_stream_name(stream)) for stream in streams] or [topic(kind)]


def stream_of(topic_frame: bytes) -> bytes:
    return topic_frame.partition(b"/")[2].removesuffix(b"/")


def unpack_map(frame: Frame, what: str, limit_bytes: int) -> dict[Any, Any]:
    """A MessagePack map from a frame that anyone may have sent. Arrays come back as tuples."""
    if len(frame) > limit_bytes:
        raise LeadlineError(f"the {what} has {len(frame)} bytes, over the limit of {limit_bytes}")
    try:
        fields = msgpack.unpackb(frame, use_list=False, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise LeadlineError(f"the {what} is not valid MessagePack") from None
    if not isinstance(fields, dict):
        raise LeadlineError(f"the {what} is not a map")
    return fields


def decode_map(model: type[Model], frame: Frame, what: str, limit_bytes: int) -> Model:
    """The map in `frame` as a `model`. Raises LeadlineError, which calls it `what`, if it is malformed."""
    return _validated(model, unpack_map(frame, what, limit_bytes), what)


def _validated(model: type[Model], fields: dict[Any, Any], what: str) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise LeadlineError(f"{what} {explain(error)}") from None


def check_frames(frames: Sequence[Frame], count: int, what: str) -> None:
    if len(frames) != count:
        raise LeadlineError(f"a {what} has {count} frames, not {len(frames)}")


def encode_block(block: AnyBlock, topic_kind: str = BLOCKS) -> list[bytes]:
    dtype = "<c8" if block.samples.dtype.itemsize == 8 else "<c16"
    header = {
        "v": VERSION,
        "stream": block.stream,
        "seq": int(block.seq),
        "time_ns": int(block.time_ns),
        "shape": block.samples.shape,
        "dtype": dtype,
        # A daemon that knows no positions refuses a block with no spacing, and so cannot misread it.
        **({"spacing_m": float(block.spacing_m)} if block.spacing_m else {"positions_m": block.positions_m}),
        # One that knows no ocean gives the same bearings, and no locations.
        **({"depths_m": block.depths_m} if block.depths_m else {}),
        **({"ocean": block.ocean.model_dump(exclude_none=True)} if block.ocean else {}),
        "sound_speed_m_s": float(block.sound_speed_m_s),
        "dead": [int(channel) for channel in block.dead],
        **({"after_gap": True} if block.after_gap else {}),
        **_own_keys(block),
    }
    samples = block.samples.astype(str(header["dtype"]), copy=False).tobytes()
    if isinstance(block, Ping):
        samples += block.replica.astype("<c8").tobytes()
    return [topic(topic_kind, block.stream), msgpack.packb(header), samples]


def _own_keys(block: AnyBlock) -> dict[str, Any]:
    if isinstance(block, Ping):
        numbers = {key: float(getattr(block, key)) for key in ("sample_rate_hz", "frequency_hz", "delay_s")}
        choices = {"moving_only": bool(block.moving_only), "all_angles": bool(block.all_angles)}
        return {
            "v": 2,
            "kind": "ping",
            "dtype": "<c8",
            "replica_samples": len(block.replica),
            **numbers,
            **choices,
            **({"remarks": block.remarks} if block.remarks else {}),
        }
    if isinstance(block, Band):
        numbers = {
            key: float(getattr(block, key)) for key in ("first_hz", "step_hz", "hop_share", "clipped_share")
        }
        faults = [(int(channel), cause) for channel, cause in block.faults.items()]
        return {"v": 2, "kind": "band", "dtype": "<c8", **numbers, "faults": faults, "remarks": block.remarks}
    keys: dict[str, Any] = {"frequency_hz": float(block.frequency_hz)}
    if block.duration_s:
        keys["duration_s"] = float(block.duration_s)
    if block.bandwidth_hz:
        keys["bandwidth_hz"] = float(block.bandwidth_hz)
    if block.bin_frequencies_hz:
        keys["bin_frequencies_hz"] = block.bin_frequencies_hz
    return keys


def decode_block(frames: Sequence[Frame]) -> AnyBlock:
    """The block in three frames, sharing their memory. Raises LeadlineError if they are malformed."""
    check_frames(frames, 3, "block")
    given = unpack_map(frames[1], "header", MAX_HEADER_BYTES)
    header: _Header | _BandHeader | _PingHeader
    kind: type[AnyBlock]
    if given.get("v") == 2 and given.get("kind") == "band":
        header, kind = _validated(_BandHeader, given, "header"), Band
        check_band_shape(*header.shape)
    elif given.get("v") == 2 and given.get("kind") == "ping":
        header, kind = _validated(_PingHeader, given, "header"), Ping
        check_ping_shape(*header.shape, header.replica_samples)
    else:
        header, kind = _validated(_Header, given, "header"), Block
        check_shape(*header.shape)
    if frames[0] != topic(BLOCKS, header.stream):
        raise LeadlineError(
            f"topic {quote(bytes(frames[0][:80]))} is not that of stream {quote(header.stream)}"
        )
    count, extra = math.prod(header.shape), getattr(header, "replica_samples", 0)
    expected_bytes = (count + extra) * np.dtype(header.dtype).itemsize
    if len(frames[2]) != expected_bytes:
        raise LeadlineError(
            f"shape and dtype call for {expected_bytes} bytes of samples, not {len(frames[2])}"
        )
    fields = {key: value for key, value in vars(header).items() if value is not None and key not in _FRAMING}
    if header.ocean is not None:
        fields["ocean"] = _ocean_of(header.ocean)
    values = np.frombuffer(frames[2], header.dtype)
    fields |= {"replica": values[count:]} if extra else {}
    return kind(samples=values[:count].reshape(header.shape), **fields)


def _ocean_of(table: dict[str, Any]) -> Ocean:
    try:
        return ocean_from(table)
    except LeadlineError as error:
        raise LeadlineError(f"header ocean: {error}") from None


def result_map(result: Result) -> dict[str, Any]:
    """The result as it is sent and printed: plain values only, and so no ping's map and no surface."""
    return _result_head(result) | {name: _rounded(result, name).tolist() for name in _ARRAYS}


def _rounded(result: Result, name: str) -> NDArray[np.float64]:
    return np.asarray(getattr(result, name).round(_DECIMALS) + 0.0)  # the sum turns -0.0 into 0.0


def _result_head(result: Result) -> dict[str, Any]:
    return {
        "v": VERSION,
        "stream": result.stream,
        "seq": int(result.seq),
        "time_ns": int(result.time_ns),
        **({"duration_s": result.duration_s} if result.duration_s else {}),
        "sensors": result.sensors,
        "frequency_hz": float(result.frequency_hz),
        "status": result.status,
        "message": result.message,
        "ambiguous": result.ambiguous,
        **({"band_hz": result.band_hz} if result.band_hz else {}),
        "bearings": [
            {key: value for key, value in vars(bearing).items() if value not in (None, ())}
            for bearing in result.bearings
        ],
        **({} if result.echoes is None else {"echoes": [dict(vars(echo)) for echo in result.echoes]}),
        **(
            {} if result.locations is None else {"locations": [dict(vars(each)) for each in result.locations]}
        ),
        **({"ocean": asdict(result.ocean)} if result.ocean else {}),
        "failed": [dict(vars(failure)) for failure in result.failed],
        **({"delay_s": result.delay_s.tolist()} if len(result.delay_s) else {}),
        "rank": result.rank,
        "warm": result.warm,
        "iterations": result.iterations,
        "latency_s": result.latency_s,
        "repaired_by": result.repaired_by,
    }


def result_json(result: Result) -> str:
    return json.dumps(result_map(result), allow_nan=False)


def encode_result(result: Result) -> list[bytes]:
    """`result_map`, packed. NumPy writes the arrays: as Python floats they would be most of the work."""
    packer, head = msgpack.Packer(), _result_head(result)
    if result.map:
        head["map"] = _packed_map(result.map)
    if result.surface:
        head["surface"] = _packed_surface(result.surface)
    parts = [packer.pack_map_header(len(head) + len(_ARRAYS))]
    parts += [packer.pack(head)[len(packer.pack_map_header(len(head))) :]]
    for name in _ARRAYS:
        values = np.empty(len(getattr(result, name)), _PACKED_FLOAT)
        values["tag"], values["value"] = _FLOAT_TAG, _rounded(result, name)
        parts += [packer.pack(name), packer.pack_array_header(len(values)), values.tobytes()]
    return [topic(BEARINGS if result.echoes is None else ECHOES, result.stream), b"".join(parts)]


def _packed_map(found: EchoMap) -> dict[str, Any]:
    power, raw_power = (
        np.rint(255 + (levels_db - _MAP_TOP_DB) / _MAP_STEP_DB).clip(0, 255).astype(np.uint8).tobytes()
        for levels_db in (found.power_db, found.raw_power_db)
    )
    return {
        "shape": found.power_db.shape,
        "range_m": found.range_m,
        "widest_sine": found.widest_sine,
        "power": power,
        "raw_power": raw_power,
    }


def _packed_surface(surface: Surface) -> dict[str, Any]:
    images = {
        name: np.rint(255 * getattr(surface, name)).astype(np.uint8).tobytes()
        for name in ("match", "plain_match")
    }
    return vars(surface) | {"shape": surface.match.shape} | images


def decode_result(frames: Sequence[Frame]) -> Result:
    """The result in two frames. Raises LeadlineError if they are malformed."""
    check_frames(frames, 2, "result")
    fields = dict(decode_map(_ResultMap, frames[1], "result", MAX_RESULT_BYTES))
    del fields["v"]
    fields.update({name: fields[name].decoded() for name in ("map", "surface") if fields[name]})
    fields.update({name: np.array(fields[name], float) for name in (*_ARRAYS, "delay_s")})
    return Result(**fields)


def encode_status(status: dict[str, Any]) -> list[bytes]:
    return [STATUS_TOPIC, msgpack.packb(status)]


def decode_state(frames: Sequence[Frame]) -> tuple[str, str]:
    """The shard and state in a status message. Raises LeadlineError if it is malformed."""
    status = decode_map(_StatusMap, frames[-1], "status", MAX_RESULT_BYTES)
    return status.shard, status.state
