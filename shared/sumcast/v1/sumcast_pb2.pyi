from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    KIND_UNSPECIFIED: _ClassVar[Kind]
    KIND_COUNT: _ClassVar[Kind]
    KIND_MEASUREMENT: _ClassVar[Kind]
    KIND_BASE: _ClassVar[Kind]
    KIND_REHEARSAL: _ClassVar[Kind]
    KIND_DELTA: _ClassVar[Kind]
    KIND_SIGNAL: _ClassVar[Kind]
    KIND_MOMENTS: _ClassVar[Kind]

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_RECONCILED: _ClassVar[Outcome]
    OUTCOME_UNRECONCILED: _ClassVar[Outcome]
    OUTCOME_ESTIMATED: _ClassVar[Outcome]
KIND_UNSPECIFIED: Kind
KIND_COUNT: Kind
KIND_MEASUREMENT: Kind
KIND_BASE: Kind
KIND_REHEARSAL: Kind
KIND_DELTA: Kind
KIND_SIGNAL: Kind
KIND_MOMENTS: Kind
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_RECONCILED: Outcome
OUTCOME_UNRECONCILED: Outcome
OUTCOME_ESTIMATED: Outcome

class Frame(_message.Message):
    __slots__ = ("protocol", "sequence", "part", "more")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    sequence: int
    part: bytes
    more: bool
    def __init__(self, protocol: _Optional[int] = ..., sequence: _Optional[int] = ..., part: _Optional[bytes] = ..., more: bool = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("shape", "data")
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Arrays(_message.Message):
    __slots__ = ("arrays",)
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    arrays: _containers.MessageMap[str, Array]
    def __init__(self, arrays: _Optional[_Mapping[str, Array]] = ...) -> None: ...

class Request(_message.Message):
    __slots__ = ("id", "welcome", "refit", "share", "combine", "deliver", "commit", "solve", "confirm", "revocations", "add_up", "daily_keys")
    class DailyKeysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: DailyKeys
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[DailyKeys, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    REFIT_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    COMBINE_FIELD_NUMBER: _ClassVar[int]
    DELIVER_FIELD_NUMBER: _ClassVar[int]
    COMMIT_FIELD_NUMBER: _ClassVar[int]
    SOLVE_FIELD_NUMBER: _ClassVar[int]
    CONFIRM_FIELD_NUMBER: _ClassVar[int]
    REVOCATIONS_FIELD_NUMBER: _ClassVar[int]
    ADD_UP_FIELD_NUMBER: _ClassVar[int]
    DAILY_KEYS_FIELD_NUMBER: _ClassVar[int]
    id: int
    welcome: Welcome
    refit: Refit
    share: Share
    combine: Combine
    deliver: Deliver
    commit: Commit
    solve: Solve
    confirm: Combine
    revocations: bytes
    add_up: Combine
    daily_keys: _containers.MessageMap[str, DailyKeys]
    def __init__(self, id: _Optional[int] = ..., welcome: _Optional[_Union[Welcome, _Mapping]] = ..., refit: _Optional[_Union[Refit, _Mapping]] = ..., share: _Optional[_Union[Share, _Mapping]] = ..., combine: _Optional[_Union[Combine, _Mapping]] = ..., deliver: _Optional[_Union[Deliver, _Mapping]] = ..., commit: _Optional[_Union[Commit, _Mapping]] = ..., solve: _Optional[_Union[Solve, _Mapping]] = ..., confirm: _Optional[_Union[Combine, _Mapping]] = ..., revocations: _Optional[bytes] = ..., add_up: _Optional[_Union[Combine, _Mapping]] = ..., daily_keys: _Optional[_Mapping[str, DailyKeys]] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("id", "hello", "ready", "shares", "answer", "solved", "done", "refusal", "confirmation", "checked", "daily_keys")
    ID_FIELD_NUMBER: _ClassVar[int]
    HELLO_FIELD_NUMBER: _ClassVar[int]
    READY_FIELD_NUMBER: _ClassVar[int]
    SHARES_FIELD_NUMBER: _ClassVar[int]
    ANSWER_FIELD_NUMBER: _ClassVar[int]
    SOLVED_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    CONFIRMATION_FIELD_NUMBER: _ClassVar[int]
    CHECKED_FIELD_NUMBER: _ClassVar[int]
    DAILY_KEYS_FIELD_NUMBER: _ClassVar[int]
    id: int
    hello: Hello
    ready: Ready
    shares: Shares
    answer: Answer
    solved: Arrays
    done: Done
    refusal: Refusal
    confirmation: Confirmation
    checked: Checked
    daily_keys: DailyKeys
    def __init__(self, id: _Optional[int] = ..., hello: _Optional[_Union[Hello, _Mapping]] = ..., ready: _Optional[_Union[Ready, _Mapping]] = ..., shares: _Optional[_Union[Shares, _Mapping]] = ..., answer: _Optional[_Union[Answer, _Mapping]] = ..., solved: _Optional[_Union[Arrays, _Mapping]] = ..., done: _Optional[_Union[Done, _Mapping]] = ..., refusal: _Optional[_Union[Refusal, _Mapping]] = ..., confirmation: _Optional[_Union[Confirmation, _Mapping]] = ..., checked: _Optional[_Union[Checked, _Mapping]] = ..., daily_keys: _Optional[_Union[DailyKeys, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("serial", "digest", "pending", "abilities", "newest", "daily_keys")
    class NewestEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    SERIAL_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    PENDING_FIELD_NUMBER: _ClassVar[int]
    ABILITIES_FIELD_NUMBER: _ClassVar[int]
    NEWEST_FIELD_NUMBER: _ClassVar[int]
    DAILY_KEYS_FIELD_NUMBER: _ClassVar[int]
    serial: int
    digest: bytes
    pending: _containers.RepeatedCompositeFieldContainer[Run]
    abilities: _containers.RepeatedScalarFieldContainer[str]
    newest: _containers.ScalarMap[str, int]
    daily_keys: DailyKeys
    def __init__(self, serial: _Optional[int] = ..., digest: _Optional[bytes] = ..., pending: _Optional[_Iterable[_Union[Run, _Mapping]]] = ..., abilities: _Optional[_Iterable[str]] = ..., newest: _Optional[_Mapping[str, int]] = ..., daily_keys: _Optional[_Union[DailyKeys, _Mapping]] = ...) -> None: ...

class DailyKeys(_message.Message):
    __slots__ = ("first_day", "keys", "certificate", "signature")
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    first_day: int
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    certificate: bytes
    signature: bytes
    def __init__(self, first_day: _Optional[int] = ..., keys: _Optional[_Iterable[bytes]] = ..., certificate: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("signed_federation", "patch", "takes_daily_keys")
    SIGNED_FEDERATION_FIELD_NUMBER: _ClassVar[int]
    PATCH_FIELD_NUMBER: _ClassVar[int]
    TAKES_DAILY_KEYS_FIELD_NUMBER: _ClassVar[int]
    signed_federation: bytes
    patch: _containers.RepeatedCompositeFieldContainer[Piece]
    takes_daily_keys: bool
    def __init__(self, signed_federation: _Optional[bytes] = ..., patch: _Optional[_Iterable[_Union[Piece, _Mapping]]] = ..., takes_daily_keys: bool = ...) -> None: ...

class Piece(_message.Message):
    __slots__ = ("start", "size", "added")
    START_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    ADDED_FIELD_NUMBER: _ClassVar[int]
    start: int
    size: int
    added: bytes
    def __init__(self, start: _Optional[int] = ..., size: _Optional[int] = ..., added: _Optional[bytes] = ...) -> None: ...

class Run(_message.Message):
    __slots__ = ("product", "first", "last")
    PRODUCT_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    product: str
    first: int
    last: int
    def __init__(self, product: _Optional[str] = ..., first: _Optional[int] = ..., last: _Optional[int] = ...) -> None: ...

class Refit(_message.Message):
    __slots__ = ("at",)
    AT_FIELD_NUMBER: _ClassVar[int]
    at: int
    def __init__(self, at: _Optional[int] = ...) -> None: ...

class Ready(_message.Message):
    __slots__ = ("series", "per_horizon", "blocks", "day_ahead_series")
    SERIES_FIELD_NUMBER: _ClassVar[int]
    PER_HORIZON_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    DAY_AHEAD_SERIES_FIELD_NUMBER: _ClassVar[int]
    series: int
    per_horizon: bool
    blocks: _containers.RepeatedScalarFieldContainer[int]
    day_ahead_series: int
    def __init__(self, series: _Optional[int] = ..., per_horizon: bool = ..., blocks: _Optional[_Iterable[int]] = ..., day_ahead_series: _Optional[int] = ...) -> None: ...

class Topic(_message.Message):
    __slots__ = ("kind", "product", "first", "last", "committee", "attempt", "round", "scope", "plants", "series", "per_horizon")
    KIND_FIELD_NUMBER: _ClassVar[int]
    PRODUCT_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    COMMITTEE_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    PER_HORIZON_FIELD_NUMBER: _ClassVar[int]
    kind: Kind
    product: str
    first: int
    last: int
    committee: _containers.RepeatedScalarFieldContainer[str]
    attempt: int
    round: int
    scope: str
    plants: _containers.RepeatedScalarFieldContainer[str]
    series: _containers.RepeatedScalarFieldContainer[int]
    per_horizon: bool
    def __init__(self, kind: _Optional[_Union[Kind, str]] = ..., product: _Optional[str] = ..., first: _Optional[int] = ..., last: _Optional[int] = ..., committee: _Optional[_Iterable[str]] = ..., attempt: _Optional[int] = ..., round: _Optional[int] = ..., scope: _Optional[str] = ..., plants: _Optional[_Iterable[str]] = ..., series: _Optional[_Iterable[int]] = ..., per_horizon: bool = ...) -> None: ...

class Share(_message.Message):
    __slots__ = ("topic", "fit", "wanted", "prices", "final_prices", "mint", "coefficients", "to_deputies", "seeds")
    TOPIC_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    WANTED_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    FINAL_PRICES_FIELD_NUMBER: _ClassVar[int]
    MINT_FIELD_NUMBER: _ClassVar[int]
    COEFFICIENTS_FIELD_NUMBER: _ClassVar[int]
    TO_DEPUTIES_FIELD_NUMBER: _ClassVar[int]
    SEEDS_FIELD_NUMBER: _ClassVar[int]
    topic: Topic
    fit: int
    wanted: Array
    prices: Array
    final_prices: Array
    mint: Mint
    coefficients: Coefficients
    to_deputies: bool
    seeds: bool
    def __init__(self, topic: _Optional[_Union[Topic, _Mapping]] = ..., fit: _Optional[int] = ..., wanted: _Optional[_Union[Array, _Mapping]] = ..., prices: _Optional[_Union[Array, _Mapping]] = ..., final_prices: _Optional[_Union[Array, _Mapping]] = ..., mint: _Optional[_Union[Mint, _Mapping]] = ..., coefficients: _Optional[_Union[Coefficients, _Mapping]] = ..., to_deputies: bool = ..., seeds: bool = ...) -> None: ...

class Mint(_message.Message):
    __slots__ = ("groups", "past", "incoherence", "multipliers")
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    PAST_FIELD_NUMBER: _ClassVar[int]
    INCOHERENCE_FIELD_NUMBER: _ClassVar[int]
    MULTIPLIERS_FIELD_NUMBER: _ClassVar[int]
    groups: _containers.RepeatedScalarFieldContainer[str]
    past: Array
    incoherence: Array
    multipliers: Array
    def __init__(self, groups: _Optional[_Iterable[str]] = ..., past: _Optional[_Union[Array, _Mapping]] = ..., incoherence: _Optional[_Union[Array, _Mapping]] = ..., multipliers: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Coefficients(_message.Message):
    __slots__ = ("series", "offsets", "values")
    SERIES_FIELD_NUMBER: _ClassVar[int]
    OFFSETS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    series: _containers.RepeatedScalarFieldContainer[int]
    offsets: _containers.RepeatedScalarFieldContainer[int]
    values: Array
    def __init__(self, series: _Optional[_Iterable[int]] = ..., offsets: _Optional[_Iterable[int]] = ..., values: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Conditions(_message.Message):
    __slots__ = ("min_plants", "helps", "terms", "deputies")
    MIN_PLANTS_FIELD_NUMBER: _ClassVar[int]
    HELPS_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    DEPUTIES_FIELD_NUMBER: _ClassVar[int]
    min_plants: int
    helps: _containers.RepeatedScalarFieldContainer[int]
    terms: bytes
    deputies: bytes
    def __init__(self, min_plants: _Optional[int] = ..., helps: _Optional[_Iterable[int]] = ..., terms: _Optional[bytes] = ..., deputies: _Optional[bytes] = ...) -> None: ...

class Shares(_message.Message):
    __slots__ = ("conditions", "sealed", "for_deputies")
    class ForDeputiesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    CONDITIONS_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    FOR_DEPUTIES_FIELD_NUMBER: _ClassVar[int]
    conditions: Conditions
    sealed: _containers.RepeatedScalarFieldContainer[bytes]
    for_deputies: _containers.ScalarMap[str, bytes]
    def __init__(self, conditions: _Optional[_Union[Conditions, _Mapping]] = ..., sealed: _Optional[_Iterable[bytes]] = ..., for_deputies: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Parcel(_message.Message):
    __slots__ = ("sender", "conditions", "sealed")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    CONDITIONS_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    sender: str
    conditions: Conditions
    sealed: bytes
    def __init__(self, sender: _Optional[str] = ..., conditions: _Optional[_Union[Conditions, _Mapping]] = ..., sealed: _Optional[bytes] = ...) -> None: ...

class Combine(_message.Message):
    __slots__ = ("topic", "parcels", "holder", "confirmations", "subtotals", "mask_keys")
    class ConfirmationsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    class MaskKeysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    TOPIC_FIELD_NUMBER: _ClassVar[int]
    PARCELS_FIELD_NUMBER: _ClassVar[int]
    HOLDER_FIELD_NUMBER: _ClassVar[int]
    CONFIRMATIONS_FIELD_NUMBER: _ClassVar[int]
    SUBTOTALS_FIELD_NUMBER: _ClassVar[int]
    MASK_KEYS_FIELD_NUMBER: _ClassVar[int]
    topic: Topic
    parcels: _containers.RepeatedCompositeFieldContainer[Parcel]
    holder: str
    confirmations: _containers.ScalarMap[str, bytes]
    subtotals: _containers.RepeatedCompositeFieldContainer[Subtotal]
    mask_keys: _containers.ScalarMap[str, bytes]
    def __init__(self, topic: _Optional[_Union[Topic, _Mapping]] = ..., parcels: _Optional[_Iterable[_Union[Parcel, _Mapping]]] = ..., holder: _Optional[str] = ..., confirmations: _Optional[_Mapping[str, bytes]] = ..., subtotals: _Optional[_Iterable[_Union[Subtotal, _Mapping]]] = ..., mask_keys: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Subtotal(_message.Message):
    __slots__ = ("team", "without", "conditions", "sealed")
    TEAM_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_FIELD_NUMBER: _ClassVar[int]
    CONDITIONS_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    team: int
    without: _containers.RepeatedScalarFieldContainer[str]
    conditions: Conditions
    sealed: bytes
    def __init__(self, team: _Optional[int] = ..., without: _Optional[_Iterable[str]] = ..., conditions: _Optional[_Union[Conditions, _Mapping]] = ..., sealed: _Optional[bytes] = ...) -> None: ...

class Confirmation(_message.Message):
    __slots__ = ("tags",)
    class TagsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    TAGS_FIELD_NUMBER: _ClassVar[int]
    tags: _containers.ScalarMap[str, bytes]
    def __init__(self, tags: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Relay(_message.Message):
    __slots__ = ("combines", "for_deputies")
    class ForDeputiesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Combine
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Combine, _Mapping]] = ...) -> None: ...
    COMBINES_FIELD_NUMBER: _ClassVar[int]
    FOR_DEPUTIES_FIELD_NUMBER: _ClassVar[int]
    combines: _containers.RepeatedCompositeFieldContainer[Combine]
    for_deputies: _containers.MessageMap[str, Combine]
    def __init__(self, combines: _Optional[_Iterable[_Union[Combine, _Mapping]]] = ..., for_deputies: _Optional[_Mapping[str, Combine]] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("share", "sealed")
    class SealedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    SHARE_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    share: bytes
    sealed: _containers.ScalarMap[str, bytes]
    def __init__(self, share: _Optional[bytes] = ..., sealed: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Deliver(_message.Message):
    __slots__ = ("topic", "fit", "sealed", "check")
    class SealedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    TOPIC_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    CHECK_FIELD_NUMBER: _ClassVar[int]
    topic: Topic
    fit: int
    sealed: _containers.ScalarMap[str, bytes]
    check: bool
    def __init__(self, topic: _Optional[_Union[Topic, _Mapping]] = ..., fit: _Optional[int] = ..., sealed: _Optional[_Mapping[str, bytes]] = ..., check: bool = ...) -> None: ...

class Checked(_message.Message):
    __slots__ = ("failed", "outvoted")
    FAILED_FIELD_NUMBER: _ClassVar[int]
    OUTVOTED_FIELD_NUMBER: _ClassVar[int]
    failed: bool
    outvoted: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, failed: bool = ..., outvoted: _Optional[_Iterable[str]] = ...) -> None: ...

class Commit(_message.Message):
    __slots__ = ("run", "outcome", "prices", "attempt", "fractions")
    RUN_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    FRACTIONS_FIELD_NUMBER: _ClassVar[int]
    run: Run
    outcome: Outcome
    prices: Array
    attempt: int
    fractions: Array
    def __init__(self, run: _Optional[_Union[Run, _Mapping]] = ..., outcome: _Optional[_Union[Outcome, str]] = ..., prices: _Optional[_Union[Array, _Mapping]] = ..., attempt: _Optional[int] = ..., fractions: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Solve(_message.Message):
    __slots__ = ("scope", "plants", "series", "weights", "describe", "ridge_target", "score", "rho")
    class WeightsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: float
        def __init__(self, key: _Optional[int] = ..., value: _Optional[float] = ...) -> None: ...
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_FIELD_NUMBER: _ClassVar[int]
    RIDGE_TARGET_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    RHO_FIELD_NUMBER: _ClassVar[int]
    scope: str
    plants: _containers.RepeatedScalarFieldContainer[str]
    series: _containers.RepeatedScalarFieldContainer[int]
    weights: _containers.ScalarMap[int, float]
    describe: Done
    ridge_target: Array
    score: Array
    rho: float
    def __init__(self, scope: _Optional[str] = ..., plants: _Optional[_Iterable[str]] = ..., series: _Optional[_Iterable[int]] = ..., weights: _Optional[_Mapping[int, float]] = ..., describe: _Optional[_Union[Done, _Mapping]] = ..., ridge_target: _Optional[_Union[Array, _Mapping]] = ..., score: _Optional[_Union[Array, _Mapping]] = ..., rho: _Optional[float] = ...) -> None: ...

class Done(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Refusal(_message.Message):
    __slots__ = ("rule",)
    RULE_FIELD_NUMBER: _ClassVar[int]
    rule: str
    def __init__(self, rule: _Optional[str] = ...) -> None: ...

class IssueOrder(_message.Message):
    __slots__ = ("product", "at")
    PRODUCT_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    product: str
    at: int
    def __init__(self, product: _Optional[str] = ..., at: _Optional[int] = ...) -> None: ...

class PlantStates(_message.Message):
    __slots__ = ("plants",)
    class State(_message.Message):
        __slots__ = ("plant", "online", "since", "refusal")
        PLANT_FIELD_NUMBER: _ClassVar[int]
        ONLINE_FIELD_NUMBER: _ClassVar[int]
        SINCE_FIELD_NUMBER: _ClassVar[int]
        REFUSAL_FIELD_NUMBER: _ClassVar[int]
        plant: str
        online: bool
        since: int
        refusal: str
        def __init__(self, plant: _Optional[str] = ..., online: bool = ..., since: _Optional[int] = ..., refusal: _Optional[str] = ...) -> None: ...
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    plants: _containers.RepeatedCompositeFieldContainer[PlantStates.State]
    def __init__(self, plants: _Optional[_Iterable[_Union[PlantStates.State, _Mapping]]] = ...) -> None: ...
