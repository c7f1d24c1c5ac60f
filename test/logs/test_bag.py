import shutil
import sqlite3
import struct
import tracemalloc
import zlib
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
from logs.log_builders import assert_holds, camera, flown_topics, saved, short_topics, sliced

from quad_sysid.errors import LogError
from quad_sysid.logs import limits, read_log
from quad_sysid.logs.bag.compression import codec_module
from quad_sysid.logs.bag.layouts import DEFINITIONS_1_13
from quad_sysid.logs.magic import MCAP_MAGIC
from quad_sysid.simulation.writers import Series, px4_series, write_bag_series

zstd = codec_module("zstd")
STORAGES = ["mcap", "sqlite3"]
PACKINGS = [(s, c) for s in STORAGES for c in ("none", "file", "message")] + [("mcap", "storage")]


def bag(folder, series=None, storage="mcap", compression="none", name="bag"):
    """Writes a bag, and returns its one storage file."""
    series = series or px4_series(short_topics(), "/fmu/out/")
    write_bag_series(folder / name, series, storage, compression)
    return next((folder / name).glob(f"{name}.*"))


def execute(path, statement, *values):
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement, values)
        database.commit()


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def chunk(content, codec=b"", pack=bytes, size=None):
    packed, size = pack(content), size or len(content)
    start = struct.pack("<16xQII", size, zlib.crc32(content), len(codec)) + codec
    return record(6, start + struct.pack("<Q", len(packed)) + packed)


def mcap_records(topics):
    """Channels without a schema, and then each topic's messages in turn."""
    series, records = px4_series(topics, "/fmu/out/"), []
    for number, entry in enumerate(series):
        name = struct.pack("<I", len(entry.topic)) + entry.topic.encode()
        records.append(record(4, struct.pack("<HH", number, 0) + name + b"\3\0\0\0cdr" + bytes(4)))
    for row in zip(*(entry.messages(aligned=True) for entry in series), strict=True):
        for number, (stamp_us, body) in enumerate(row):
            start = struct.pack("<H4xQ8x", number, stamp_us * 1000)
            records.append(record(5, start + b"\0\1\0\0" + body))
    return records


@pytest.mark.parametrize(("storage", "compression"), PACKINGS)
def test_folder_bare_file_and_missing_metadata(tmp_path, storage, compression):
    file = bag(tmp_path, None, storage, compression)
    flights = [read_log(file.parent), read_log(shutil.copy(file, tmp_path / "no suffix?#%41"))]
    (file.parent / "metadata.yaml").unlink()
    for flight in [*flights, read_log(file.parent)]:
        assert_holds(flight, short_topics())
        assert flight.warnings == ()
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize(("storage", "compression"), PACKINGS)
def test_a_bag_cut_short_is_used_with_a_warning(tmp_path, storage, compression):
    file = bag(tmp_path, px4_series(flown_topics(), "/fmu/out/"), storage, compression)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    flight = read_log(file.parent)
    assert_holds(flight, flown_topics(), at_least=0.35)
    assert "cut short" in flight.warnings[0]


@pytest.mark.parametrize(
    ("codec", "pack"), [(b"", bytes), (b"lz4", lz4.frame.compress), (b"zstd", zstd.compress)]
)
def test_a_chunk_that_fails_its_checksum_is_left_out(tmp_path, codec, pack):
    records = mcap_records(short_topics())
    chunks = [chunk(b"".join(records[n : n + 600]), codec, pack) for n in range(0, 3003, 600)]
    whole = read_log(saved(tmp_path, [MCAP_MAGIC, *chunks, record(2, bytes(20))]))
    assert_holds(whole, short_topics())
    chunks[2] = chunks[2][:-300] + b"damage" + chunks[2][-294:]
    flight = read_log(saved(tmp_path, [MCAP_MAGIC, *chunks, record(2, bytes(20))]))
    assert_holds(flight, short_topics(), at_least=0.79)
    assert whole.warnings == () and "damaged" in flight.warnings[0]
    assert len(flight.commands.time_s) == 800


def test_damage_inside_compressed_data_is_refused_as_it_spreads(tmp_path):
    records, footer = mcap_records(short_topics()), record(2, bytes(20))
    intact = MCAP_MAGIC + b"".join(records) + footer
    verified = zstd.compress(intact, options={zstd.CompressionParameter.checksum_flag: 1})
    assert_holds(read_log(saved(tmp_path, verified)), short_topics())
    records[300] = records[300].replace(b"\0\1\0\0", b"\7\7\0\0")
    without_crc = bytearray(chunk(b"".join(records), b"zstd", zstd.compress))
    without_crc[33:37] = bytes(4)
    for content in (
        verified[:-4] + bytes(4),
        zstd.compress(intact[:9000] + bytes(500) + intact[9500:]),
        zstd.compress(MCAP_MAGIC + b"".join(records) + footer),
        MCAP_MAGIC + without_crc + footer,
    ):
        with pytest.raises(LogError, match="compressed data is damaged"):
            read_log(saved(tmp_path, content))


def test_reading_goes_on_after_a_bad_sqlite_page(tmp_path):
    file = bag(tmp_path, storage="sqlite3")
    content = bytearray(file.read_bytes())
    page = content.index(short_topics()["sensor_combined"]["gyro_rad"][500].astype("f4").tobytes())
    content[page - page % 4096 : page - page % 4096 + 4096] = bytes(4096)
    flight = read_log(saved(tmp_path, bytes(content)))
    assert_holds(flight, short_topics(), at_least=0.9)
    assert "damaged" in flight.warnings[0]


def test_messages_that_a_crash_left_in_the_journal_are_read(tmp_path):
    file = bag(tmp_path, storage="sqlite3")
    execute(file, "CREATE TABLE late AS SELECT * FROM messages WHERE id > 900")
    execute(file, "DELETE FROM messages WHERE id > 900")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT * FROM late")
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert_holds(read_log(crashed), short_topics())
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


@pytest.mark.parametrize("storage", STORAGES)
def test_split_files_join_in_order_and_missing_ones_are_named(tmp_path, storage):
    folder, names = tmp_path / "split", []
    folder.mkdir()
    for number, start in ((2, 1000), (9, 1300), (10, 1600)):
        part = px4_series(sliced(slice(start, start + 300)), "/fmu/out/")
        file = bag(tmp_path, part, storage, name=f"split_{number}")
        names.append(file.rename(folder / file.name).name)
    saved(folder, zstd.compress((folder / names[0]).read_bytes()), f"{names[0]}.zstd")
    assert_holds(read_log(folder), sliced(slice(1000, 1900)))
    listing = "".join(f"    - split/{name}\n" for name in names)
    (folder / "metadata.yaml").write_text(f"  relative_file_paths:\n{listing}")
    (folder / names[1]).rename(folder / "stray.mcap")
    flight = read_log(folder)
    assert_holds(flight, sliced(np.r_[1000:1300, 1600:1900]))
    assert f"{names[1]} of the bag is missing" in flight.warnings[0]
    assert "stray.mcap" in flight.warnings[1]


def test_several_namespaces_need_a_choice(tmp_path):
    first, second = sliced(slice(1000, 1100)), sliced(slice(2000, 2100))
    versioned = [s._replace(topic=f"{s.topic}_v2") for s in px4_series(second, "/a/px4_1/fmu/out/")]
    file = bag(tmp_path, [*px4_series(first, "/fmu/out/"), *versioned])
    with pytest.raises(LogError, match="'/', '/a/px4_1'. Choose one with --namespace"):
        read_log(file)
    with pytest.raises(LogError, match="no vehicle in the namespace 'px4_2'"):
        read_log(file, "px4_2")
    assert_holds(read_log(file, "/"), first)
    assert_holds(read_log(file, "a/px4_1"), second)


@pytest.mark.parametrize("suffix", ["0", "_0", "0_v1"])
def test_a_topic_may_carry_its_instance(tmp_path, suffix):
    series = px4_series(topics := short_topics(), "/fmu/out/")
    assert_holds(
        read_log(bag(tmp_path, [s._replace(topic=s.topic + suffix) for s in series])), topics
    )


def test_two_versions_of_a_topic_are_not_mixed(tmp_path):
    topics, series = short_topics(), px4_series(short_topics(), "/fmu/out/")
    newer = series[2]._replace(
        topic="/fmu/out/actuator_motors_v1", definition="uint64 flags\n" + series[2].definition
    )
    flight = read_log(bag(tmp_path, [newer, *series]))
    assert_holds(flight, topics)
    assert flight.warnings == ()


@pytest.mark.parametrize("motors_1_13", [True, False])
@pytest.mark.parametrize("bare", [False, True], ids=["defined", "padded without definitions"])
def test_a_calibration_count_of_1_13_is_not_clipping(tmp_path, bare, motors_1_13):
    topics = short_topics()
    calibrated = np.arange(1000) > (700 if motors_1_13 else 0)
    topics["sensor_combined"]["accel_calibration_count"] = 3 * calibrated
    series = [
        entry._replace(definition=DEFINITIONS_1_13[entry.topic]) for entry in px4_series(topics)
    ]
    if motors_1_13:
        topics["actuator_motors"]["control"] = topics["actuator_motors"]["control"][:, :8]
    else:
        series[2] = px4_series(topics)[2]
    file = bag(tmp_path, [s._replace(topic=f"/fmu/out/{s.topic}") for s in series], "sqlite3")
    if bare:
        execute(file, "DROP TABLE message_definitions")
        execute(file, "UPDATE messages SET data = CAST(data || x'00' AS BLOB) WHERE topic_id = 1")
        execute(file, "UPDATE topics SET name = replace(name, 'out/', '') || '/out'")
    assert_holds(read_log(file), topics)


def test_clipping_of_todays_layout_is_heeded(tmp_path):
    topics = short_topics()
    topics["sensor_combined"]["gyro_clipping"] = np.arange(1000) == 7
    file = bag(tmp_path, px4_series(topics, "/fmu/out/"), "sqlite3")
    execute(file, "DROP TABLE message_definitions")
    assert np.flatnonzero(np.isnan(read_log(file).body_rate.values[:, 0])).tolist() == [7]


def swapped(text, first, second):
    return text.replace(first, "?").replace(second, first).replace("?", second)


@pytest.mark.parametrize("defined", [True, False])
@pytest.mark.parametrize(
    ("index", "change"),
    [
        (0, lambda text: swapped(text, "gyro_rad", "accelerometer_m_s2")),
        (0, lambda text: text.replace("timestamp\n", "timestamp\nuint64 timestamp_sample\n")),
        (2, lambda text: text.replace("float32[12]", "float32 thrust\nfloat32[12]")),
        (2, lambda text: text.replace("float32", "float64")),
    ],
)
def test_another_layout_is_never_read(tmp_path, index, change, defined):
    series = px4_series(sliced(slice(1000, 1100)), "/fmu/out/")
    series[index] = series[index]._replace(definition=change(series[index].definition))
    file = bag(tmp_path, series, "sqlite3")
    if not defined:
        execute(file, "DROP TABLE message_definitions")
    with pytest.raises(LogError, match=f"{series[index].topic[9:]} has the layout of neither"):
        read_log(file)


def test_an_idl_definition_is_checked_too(tmp_path):
    file = bag(tmp_path, storage="sqlite3")
    idl = """module px4_msgs { module msg {
      typedef float float__12[12];
      const uint8 NUM_CONTROLS = 12;
      struct ActuatorMotors {
        uint64 timestamp;
        uint64 timestamp_sample;
        uint16 reversible_flags;
        float__12 control;
    }; }; };"""
    update = "UPDATE message_definitions SET encoded_message_definition = ? WHERE id = 3"
    execute(file, update, idl)
    assert_holds(read_log(file), short_topics())
    execute(file, update, idl.replace("control;", "speed;"))
    with pytest.raises(LogError, match="actuator_motors has the layout"):
        read_log(file)


def test_an_optional_topic_of_another_layout_is_only_left_out(tmp_path):
    series = px4_series(short_topics(), "/fmu/out/")
    series[1] = Series(series[1].topic, "uint64 timestamp\n", series[1].fields)
    flight = read_log(bag(tmp_path, series))
    assert_holds(flight, short_topics())
    assert "vehicle_angular_velocity has the layout" in flight.warnings[0]


def test_missing_topics_are_named_beside_those_found(tmp_path):
    with pytest.raises(LogError, match="no .mcap or .db3"):
        read_log(tmp_path)
    file = bag(tmp_path, px4_series(short_topics(), "/uav/fmu/out/")[:1])
    with pytest.raises(LogError, match="holds /uav/.*combined. Record.*/uav/fmu/out/actuator_m"):
        read_log(file)


@pytest.mark.parametrize("storage", STORAGES)
def test_images_are_not_loaded(tmp_path, storage):
    topics, image_bytes = short_topics(), 5_000_000
    images = camera("/image", topics["sensor_combined"]["timestamp"][::400], image_bytes)
    file = bag(tmp_path, [*px4_series(topics, "/fmu/out/"), images], storage)
    tracemalloc.start()
    flight = read_log(file)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_holds(flight, topics)
    assert peak_bytes < image_bytes / 2


def test_decompression_bombs_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CHUNK_BYTES", 1 << 20)
    zeros = zstd.compress(bytes(1 << 24)) * 1000  # 16 GiB
    flood = zstd.compress(record(0x80, b"") * 1_000_000) * 100
    padding = chunk(record(0x80, bytes(1_000_000)), b"zstd", zstd.compress)
    for content, cause in (
        (zstd.compress(b"SQLite format 3\0") + zeros, "1000 times its size"),
        (zstd.compress(MCAP_MAGIC + struct.pack("<BQ", 9, 1 << 40)) + zeros, "1000 times its size"),
        (zstd.compress(MCAP_MAGIC) + flood, "1000 times its size"),
        (MCAP_MAGIC + padding * 1000, "1000 times its size"),
        (MCAP_MAGIC + chunk(b"", b"zstd", lambda _: zeros, 1 << 34), "chunk claims over"),
        (MCAP_MAGIC + chunk(b"", b"zstd", lambda _: zeros, 100), "damaged"),
    ):
        with pytest.raises(LogError, match=cause):
            read_log(saved(tmp_path, content))


def test_a_message_that_unpacks_to_a_bomb_is_left_out(tmp_path):
    file = bag(tmp_path, None, "sqlite3", "message")
    execute(file, "UPDATE messages SET data = ? WHERE id = 31", zstd.compress(bytes(1 << 23)))
    flight = read_log(file)
    assert_holds(flight, short_topics(), at_least=0.999)
    assert "1 damaged messages of sensor_combined" in flight.warnings[0]


@pytest.mark.parametrize("storage", STORAGES)
def test_too_much_data_is_refused(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(limits, "MAX_KEPT_BYTES", 10_000)
    with pytest.raises(LogError, match="data to load"):
        read_log(bag(tmp_path, storage=storage))


def test_private_records_and_further_chunk_fields_are_passed_over(tmp_path):
    records = mcap_records(short_topics())
    content = b"".join([*records[:50], record(0x80, b"private"), *records[50:]])
    longer = record(6, chunk(content)[9:] + b"a later field")
    flight = read_log(saved(tmp_path, [MCAP_MAGIC, longer, record(2, bytes(20)), MCAP_MAGIC]))
    assert_holds(flight, short_topics())
    assert flight.warnings == ()


def test_zenohs_padding_is_accepted(tmp_path):
    records = mcap_records(short_topics())
    padded = [record(5, entry[9:] + bytes(range(24))) for entry in records[3:]]
    path = saved(tmp_path, [MCAP_MAGIC, *records[:3], *padded, record(2, bytes(20)), MCAP_MAGIC])
    assert_holds(read_log(path), short_topics())


def test_a_converted_ulog_is_read_under_its_own_names(tmp_path):
    series = [
        entry._replace(topic=f"{entry.topic}_0") for entry in px4_series(short_topics(), "/px4/")
    ]
    assert_holds(read_log(bag(tmp_path, series)), short_topics())
