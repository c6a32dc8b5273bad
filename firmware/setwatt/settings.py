"""The JSON that the host compiles from a site file, in kW, mHz and ms.

The host's `compile` methods return these types, so mypy holds both sides to the same keys. Import
this for type checking only: MicroPython has no `typing`, and a board is not given the file.
"""

from typing import Any, NotRequired, TypedDict


class Line(TypedDict):
    serial: Any  # a port's path, or a UART's number
    baud: int
    parity: str
    stop_bits: int
    rs485: NotRequired[bool]
    tx: NotRequired[int]
    rx: NotRequired[int]
    direction: NotRequired[int]


class Tls(TypedDict):
    ca: str
    cert: NotRequired[str]
    key: NotRequired[str]
    server_name: str | None


class GatewaySettings(TypedDict):
    id: str
    keys: str
    state: str
    batch_seconds: int
    spool_bytes: int
    scan_ms: int


class InitialStepSettings(TypedDict):
    margin_kw: int
    small_kw: int
    still_kw: int
    hold_ms: int


class TrimSettings(TypedDict):
    gain_permille: int
    limit_kw: int


class ControlSettings(TypedDict):
    sources: list[str]
    low_kw: int
    high_kw: int
    assigned_kw: int
    basepoint_kw: int | None
    basepoint_ramp_ms: int
    regulation_kw_per_min: int
    normal_kw_per_min: int
    fastest_kw_per_min: int
    trip_kw_per_min: int
    signal_timeout_ms: int
    trip_after_ms: int
    auto_resume: bool
    follow_tolerance_kw: int
    follow_timeout_ms: int
    deadband_kw: int
    initial_step: InitialStepSettings | None
    windup_removal: bool
    trim: TrimSettings | None
    forbidden_kw: list[list[int]]
    crossing_delay_ms: int | None
    governor_kw_per_hz: int
    spike_kw: int | None
    spike_mhz: int | None
    smoothing: bool
    charge_permille: list[int] | None
    safe_kw: int | None
    heartbeat_needs_command: bool
    controller_timeout_ms: int


class Terms(TypedDict):
    rules: str
    response_kw_per_min: int
    low_kw: int
    high_kw: int
    storage: bool
    droop_ppm: NotRequired[int]  # these three are ERCOT's
    governor_deadband_mhz: NotRequired[int]
    responsive_kw: NotRequired[int]


class PointSettings(TypedDict):
    name: str
    device: int
    table: str
    address: int
    type: str
    order: str
    unit: str
    scaling: list[int]
    bit: NotRequired[int]
    invert: NotRequired[bool]
    function: NotRequired[int]
    range: NotRequired[list[int]]
    passed_on: NotRequired[bool]  # control does without it
    is_setting: NotRequired[bool]
    no_value: NotRequired[list[int]]  # bits, in the order ABCD
    scale_factor: NotRequired[int]  # its address


class ModbusSettings(TypedDict):
    tcp: tuple[str, int] | None
    line: Line | None
    framing: str
    poll_ms: int
    timeout_ms: int
    pause_ms: int
    connect_pause_ms: int
    max_gap: int
    write_deadband_kw: int
    refresh_ms: int
    heartbeat_ms: int
    points: list[PointSettings]
    presets: NotRequired[list[tuple[str, str]]]  # each a request in hex, and its name


class UnitSettings(TypedDict):
    id: str
    terms: Terms
    control: ControlSettings
    modbus: NotRequired[ModbusSettings]  # a plant has none, nor has a simulated unit
    members: NotRequired[list["UnitSettings"]]  # a plant's units
    measured: list[str]
    recorded: NotRequired[list[str]]  # the further fields of its records
    stale_ms: int


class MasterSettings(TypedDict):
    name: str
    description: str
    read_only: bool
    time_sync: str
    select_timeout_ms: int
    max_commands: int
    takeover_ms: int
    freeze_s: int
    listen: list[Any] | None  # a host and a port, as is `connect`
    connect: list[Any] | None
    serial: Line | None
    tls: Tls | None
    allow_from: list[str]
    address: int
    master: int
    unsolicited: str
    confirm_timeout_ms: int
    keepalive_ms: int
    fragment_bytes: int
    event_buffer: int
    variations: list[list[int]]
    points: NotRequired[list[list[Any]]]  # dropped once the outstation is built


class Dnp3Settings(TypedDict):
    masters: list[MasterSettings]


class MqttSettings(TypedDict):
    host: str
    port: int
    tls: Tls | None
    receipts: str
    username: str | None
    password: str | None
    json_commands: bool
    keepalive_seconds: int
    window: int
    client_id: str | None
    topic_prefix: str
    retain: bool
    publish_gap_ms: int


class ConsoleSettings(TypedDict):
    line: Line | None
    idle_logout_ms: int
    lockout_ms: int


class BoardSettings(TypedDict):
    model: str
    led: int
    wifi: dict[str, Any] | None
    ethernet: dict[str, int] | None
    fixed_address: list[str] | None
    ntp: tuple[str, int] | None
    watchdog_ms: int


class Config(TypedDict):
    version: int
    gateway: GatewaySettings
    dnp3: Dnp3Settings | None
    mqtt: MqttSettings | None
    console: ConsoleSettings
    units: list[UnitSettings]
    board: NotRequired[BoardSettings]
    installed: NotRequired[dict[str, str] | None]  # fingerprints of what a Linux gateway was given
    stepped_clock: NotRequired[int]
