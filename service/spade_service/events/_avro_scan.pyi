from spade_service.events.avro_records import BareAvro, FramedAvro
from spade_service.events.mapping import FieldMapping
from spade_service.events.table import Table

class AvroScanner:
    def __init__(self, records: BareAvro | FramedAvro, mapping: FieldMapping) -> None: ...
    def read(self, values: list[bytes | None]) -> Table: ...
