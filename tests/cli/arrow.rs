//! Arrow's stream and file forms, in and out, and what they share with Parquet: fields, ids and tokens.

use crate::support::{FAILED, Sandbox, assert_damage_is_refused, with_shards};

#[test]
fn every_form_codec_and_string_type_gives_the_text() {
    let sandbox = Sandbox::new();
    // The columns before the text have every kind of layout.
    with_shards(
        &sandbox,
        r#"
Path('in').mkdir()
texts = documents(120)
numbers = pa.array(range(120))
others = {
    'null': pa.nulls(120), 'view': pa.array(texts, pa.string_view()), 'flag': [True] * 120,
    'pair': pa.array([[1, 2]] * 120, pa.list_(pa.int8(), 2)), 'struct': [{'a': ['x'], 'b': 1}] * 120,
    'map': pa.array([[('k', 1)]] * 120, pa.map_(pa.string(), pa.int8())), 'kind': pa.array(texts).dictionary_encode(),
    'list_view': pa.array([[1]] * 120, pa.list_view(pa.int8())), 'runs': pa.RunEndEncodedArray.from_arrays([120], ['r']),
    'union': pa.UnionArray.from_dense(pa.array([0] * 120, pa.int8()), numbers.cast(pa.int32()), [numbers])}
kinds = [pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view(),
         pa.dictionary(pa.int16(), pa.string())]
forms = [{}, {'compression': 'lz4'}, {'compression': 'zstd'}, {'use_legacy_format': True},
         {'metadata_version': pa.ipc.MetadataVersion.V4}]
files = [(form, suffix) for form in forms for suffix in ['arrow', 'feather']]
for number, (form, suffix) in enumerate(files):
    table = pa.table(others | {'text': pa.array(texts, kinds[number % len(kinds)])})
    # Runs came after version 4.
    table = table.drop_columns(['runs'] if 'metadata_version' in form else [])
    write_table(f'in/{number}.{suffix}', table, 25, **form)
write_table('in/empty.arrow', table.slice(0, 0))
Path('expected').write_bytes(b''.join(text.encode() + b'\xff' for text in texts) * len(files))
"#,
    );
    sandbox.assert_reads_as("in", "", &sandbox.read("expected")).assert_no_warning();

    sandbox.assert_reads_alike_in_pieces("in");
}

#[test]
fn a_copy_is_cut_marked_or_thinned_like_its_input() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
Path('in').mkdir()
texts = documents(1500)
files = [('a.arrow', pa.string(), {}), ('b.feather', pa.string_view(), {'compression': 'lz4'}),
         ('c.arrow', pa.large_binary(), {'compression': 'zstd'}), ('d.feather', pa.string_view(), {}),
         ('e.parquet', pa.dictionary(pa.int16(), pa.string()), {})]
for number, (name, kind, options) in enumerate(files):
    own = texts[300 * number:][:300]
    table = pa.table({
        'r': range(300), 'text': pa.array(own, kind), 'padding': [bytes([n % 256]) * 2000 for n in range(300)],
        'quality': pa.DictionaryArray.from_arrays([2 - n % 2 for n in range(300)], ['none', 'low', 'high'], ordered=True)})
    write_table(f'in/{name}', table.replace_schema_metadata({'origin': name}), 40, **options)
"#,
    );
    sandbox.sufflux("build in -o array").succeeds();
    for (folder, flags) in [("cut", ""), ("dropped", "--drop-empty"), ("marked", "--annotate r")] {
        // Small pieces, so that a copy is joined from parts.
        let dups = sandbox.sufflux(&format!("dups array -l 30 --write {folder}/ {flags} -t 2"));
        let outcome = dups.env("SUFFLUX_BUFFERS", "24000000").ranks_if_mpi(2).succeeds();
        if folder == "marked" {
            outcome.assert_warns(&["replacing", "1500"]);
        }
    }
    with_shards(
        &sandbox,
        r#"
texts = documents(1500)
results = zip(cleaned(texts, 30), byte_repeats(texts, 30))
for name in sorted(path.name for path in Path('in').iterdir()):
    table, cut, dropped, marked = (read_table(f'{folder}/{name}') for folder in ['in', 'cut', 'dropped', 'marked'])
    rows = list(zip(table.to_pylist(), results))
    expected = [row | {'text': text.encode() if name == 'c.arrow' else text} for row, (text, _) in rows]
    assert cut.to_pylist() == expected and dropped.to_pylist() == [row for row in expected if row['text']], name
    assert marked.to_pylist() == [row | {'r': ranges} for row, (_, ranges) in rows], name
    assert marked.schema.field('r').type == pa.list_(pa.list_(pa.int64()))
    assert all(copy.schema.equals(table.schema, check_metadata=True) for copy in [cut, dropped])
    assert dropped['quality'].chunk(0).dictionary.to_pylist() == ['none', 'low', 'high']
    assert cut['r'].num_chunks == table['r'].num_chunks
    assert Path(f'cut/{name}').stat().st_size < 1.5 * Path(f'in/{name}').stat().st_size, name
    # What was cut is not left in a buffer that no row points to.
    if name == 'd.feather':
        stored = sum(buffer.size for chunk in cut['text'].chunks for buffer in chunk.buffers()[2:])
        assert stored <= sum(len(row['text'].encode()) for row in expected)
"#,
    );
}

#[test]
fn several_fields_are_joined_and_cut_one_by_one() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
Path('in').mkdir()
texts = documents(200)
rows = [{'q': texts[n], 'meta': {'key': f'k{n}', 'answers': texts[n + 1:n + 1 + n % 3], 'last': texts[n + 3]}}
        for n in range(0, 196, 4)]
write_table('in/a.arrow', pa.Table.from_pylist(rows[:25]), 10)
write_table('in/b.parquet', pa.Table.from_pylist(rows[25:]), 10)
write_rows('x.jsonl', rows)
"#,
    );
    let flags = "--field meta.last --field meta.answers --field q --id-field meta.key";
    sandbox.sufflux(&format!("build x.jsonl -o lines {flags}")).succeeds();
    sandbox.assert_reads_as("in", flags, &sandbox.read("lines.text"));
    assert!(sandbox.read("array.docs") == sandbox.read("lines.docs"));
    sandbox.sufflux("dups array -l 20 --write out/").succeeds();
    with_shards(
        &sandbox,
        r#"
strings = lambda row: [row['meta']['last'], *row['meta']['answers'], row['q']]
rows = read_rows('x.jsonl')
copies = read_table('out/a.arrow').to_pylist() + read_rows('out/b.parquet')
found = byte_repeats(['\n'.join(strings(row)) for row in rows], 20)
assert sum(map(len, found)) > 10
for row, copy, ranges in zip(rows, copies, found, strict=True):
    gone, start = {at for start, end in ranges for at in range(start, end)}, 0
    for old, new in zip(strings(row), strings(copy), strict=True):
        assert new.encode() == bytes(byte for at, byte in enumerate(old.encode(), start) if at not in gone)
        start += len(old.encode()) + 1
    assert copy['meta']['key'] == row['meta']['key']
"#,
    );
}

#[test]
fn an_id_of_any_plain_type_names_a_document() {
    let sandbox = Sandbox::new();
    let expected = with_shards(
        &sandbox,
        r#"
import datetime, decimal, uuid
Path('in').mkdir()
noon, key = datetime.datetime(2020, 2, 29, 12, 30, 5), uuid.UUID(int=0xABCDEF << 100)
ids = [(-5, pa.int8(), '-5'), (2**64 - 1, pa.uint64(), str(2**64 - 1)), (key.bytes, pa.uuid(), str(key)),
       (noon.date(), pa.date32(), '2020-02-29'), (noon, pa.timestamp('us'), '2020-02-29T12:30:05'),
       (noon, pa.timestamp('ms', 'UTC'), '2020-02-29T12:30:05Z'), (noon.time(), pa.time64('us'), '12:30:05'),
       (7.0, pa.float64(), '7.0'), (0.1, pa.float32(), '0.1'), (True, pa.bool_(), 'true'),
       (decimal.Decimal('1.50'), pa.decimal128(5, 2), '1.50'), (b'plain', pa.binary(), 'plain'),
       (b'\xff\x00', pa.binary(), 'ff00'), (b'ab', pa.binary(2), '6162'), (9, pa.duration('s'), '9'),
       ('kind', pa.dictionary(pa.int8(), pa.string()), 'kind'), (None, pa.string(), None), ([1], pa.list_(pa.int8()), None)]
for number, (value, kind, spelled) in enumerate(ids):
    for name in [f'in/{number:02}.arrow', f'in/{number:02}.parquet']:
        write_table(name, pa.table({'id': pa.array([value], kind), 'text': ['hello']}))
        print(spelled or f'{name}:1')
"#,
    );
    sandbox.sufflux("build in -o array").succeeds().assert_no_warning();
    let found = sandbox.stdout("dups array -l 5 --keep none --json");
    let name_of =
        |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["document"].clone();
    assert_eq!(
        found.lines().map(name_of).collect::<Vec<_>>(),
        expected.lines().collect::<Vec<_>>()
    );
    sandbox.sufflux("build in/00.arrow --id-field url").fails(FAILED, "--id-field");
    sandbox
        .sufflux("build in/16.parquet --id-field id -o null")
        .succeeds()
        .assert_warns(&["\"id\""]);
}

#[test]
fn token_ids_are_cut_with_their_parallel_lists() {
    for (name, kind, symbol) in [("x.arrow", "uint16", "H"), ("x.parquet", "int64", "I")] {
        let sandbox = Sandbox::new();
        let rows = "
END = 9
ids = [[100 + byte for byte in text.encode()] + [END] for text in documents(300)]
rows = [{'input_ids': row, 'attention_mask': [at % 2 for at in range(len(row))], 'tags': ['a', 'b'],
         'more': {'offsets': [{'start': at, 'end': at + 1} for at in range(len(row))] if n % 9 else None}}
        for n, row in enumerate(ids)]
";
        with_shards(
            &sandbox,
            &format!(
                "{rows}
import struct
table = pa.Table.from_pylist(rows)
write_table('{name}', table.set_column(0, 'input_ids', pa.array(ids, pa.large_list(pa.{kind}()))), 70)
ones = bytes([255]) * struct.calcsize('{symbol}')
Path('expected').write_bytes(b''.join(struct.pack(f'<{{len(row)}}{symbol}', *row) + ones for row in ids))"
            ),
        );
        sandbox.sufflux(&format!("build {name} --field input_ids -o array")).succeeds();
        assert!(sandbox.read("array.text") == sandbox.read("expected"));
        sandbox.sufflux("dups array -l 20 --write cut/").succeeds();
        sandbox.sufflux("dups array -l 20 --write marked/ --annotate r").succeeds();
        with_shards(
            &sandbox,
            &format!(
                "{rows}
found = [[[start, min(end, len(row) - 1)] for start, end in ranges]
         for row, ranges in zip(ids, repeats([tuple(row) for row in ids], 20))]
assert read_table('marked/{name}')['r'].to_pylist() == found and sum(map(len, found)) > 10
for row, ranges in zip(rows, found):
    row.update({{key: without(row[key], ranges) for key in ['input_ids', 'attention_mask']}})
    row['more']['offsets'] = row['more']['offsets'] and without(row['more']['offsets'], ranges)
assert read_table('cut/{name}').to_pylist() == rows
assert read_table('cut/{name}').schema == read_table('{name}').schema"
            ),
        );
    }
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
write_table('batch.arrow', pa.table({'text': ['a' * 60_000_000]}), compression='zstd')
write_table('wide.arrow', pa.table({'text': ['a'], 'image': [bytes(60_000_000)]}), compression='zstd')
write_table('other.arrow', pa.table({'content': ['a'], 'ids': [[1]]}))
for name, ids in [('separator', [[1], [65535]]), ('gap', [[1], [2, None]])]:
    write_table(f'{name}.arrow', pa.table({'text': pa.array(ids, pa.list_(pa.uint16()))}))
write_table('negative.arrow', pa.table({'text': [[-100]]}))
for suffix in ['arrow', 'feather']:
    write_table(f'good.{suffix}', pa.table({'text': documents(100)}))
    Path(f'cut.{suffix}').write_bytes(Path(f'good.{suffix}').read_bytes()[:-100])
Path('twice.arrow').write_bytes(Path('good.arrow').read_bytes() * 2)
write_rows('lines.arrow', [{'text': 'a'}])
"#,
    );
    for (arguments, cause) in [
        ("batch.arrow", "raise --memory"),
        ("wide.arrow", "raise --memory"),
        ("other.arrow", "content"),
        ("other.arrow --field content --field ids", "only --field"),
        ("separator.arrow", "row 2"),
        ("gap.arrow", "null"),
        ("negative.arrow", "-100"),
        ("cut.arrow", "truncated"),
        ("cut.feather", "truncated"),
        ("twice.arrow", "after the end"),
        ("lines.arrow", "JSON Lines"),
    ] {
        let outcome =
            sandbox.sufflux(&format!("build {arguments} -m 48M --restart")).fails(FAILED, cause);
        outcome.assert_says(arguments.split(' ').next().unwrap());
    }
}

#[test]
fn a_column_that_cannot_be_cut_is_refused_before_the_search() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
for name in ['packed.arrow', 'packed.parquet']:
    write_table(name, pa.table({'text': pa.array([[1, 2, 3]] * 2, pa.list_(pa.int32(), 3))}))
for name in ['mask.arrow', 'mask.parquet']:
    write_table(name, pa.table({'text': [[1, 2, 3]] * 2, 'mask': pa.array([[1, 1, 1]] * 2, pa.list_(pa.int8(), 3))}))
write_table('view.arrow', pa.table({'text': [[1, 2, 3]] * 2, 'mask': pa.array([[1, 1, 1]] * 2, pa.list_view(pa.int8()))}))
write_table('embedded.parquet', pa.table({'text': [[1, 2, 3]] * 2, 'vector': pa.array([[1, 1]] * 2, pa.list_(pa.int8(), 2))}))
write_table('shared.arrow', pa.table({'text': pa.array(['abc'] * 2).dictionary_encode()}))
"#,
    );
    for name in
        "packed.arrow packed.parquet mask.arrow mask.parquet view.arrow shared.arrow".split(' ')
    {
        sandbox.sufflux(&format!("build {name} -o array --force")).succeeds();
        let outcome = sandbox.sufflux("dups array -l 2 --write cut/").fails(FAILED, "--annotate");
        assert_eq!(outcome.stdout, "");
        sandbox.sufflux("dups array -l 2 --write marked/ --annotate r").succeeds();
    }
    // A list of a fixed length does no harm if it is not parallel to the tokens.
    sandbox.sufflux("build embedded.parquet -o array --force").succeeds();
    sandbox.sufflux("dups array -l 2 --write cut/").succeeds();
}

#[test]
fn a_saved_dataset_is_copied_with_its_json_files() {
    let sandbox = Sandbox::new();
    let shards = "
texts = documents(300)
SHARDS = {'test/data-00000-of-00001.arrow': slice(0, 100), 'train/data-00000-of-00002.arrow': slice(100, 200),
          'train/data-00001-of-00002.arrow': slice(200, 300)}
load = lambda name: json.loads(Path(name).read_text())";
    let python = |code: &str| with_shards(&sandbox, &format!("{shards}{code}"));
    python(
        r#"
for split in ['train', 'test']:
    Path(f'in/{split}').mkdir(parents=True)
    files = [{'filename': Path(name).name} for name in SHARDS if name.startswith(split)]
    state = {'_data_files': files, '_fingerprint': 'old', '_format_columns': ['text'], '_split': split}
    info = {'features': {'text': {'dtype': 'string', '_type': 'Value'}}, 'license': 'mit', 'splits': {}}
    Path(f'in/{split}/state.json').write_text(json.dumps(state))
    Path(f'in/{split}/dataset_info.json').write_text(json.dumps(info))
Path('in/dataset_dict.json').write_text('{"splits": ["train", "test"]}')
for name, rows in (SHARDS | {'train/cache-0123456789abcdef.arrow': slice(0, 300)}).items():
    write_table(f'in/{name}', pa.table({'text': texts[rows]}, metadata={'huggingface': '{"fingerprint": "old"}'}), 30)
"#,
    );
    sandbox.sufflux("build in -o array").succeeds();
    sandbox.sufflux("dups array -l 30 --write cut/").succeeds();
    sandbox.sufflux("dups array -l 30 --write marked/ --annotate r").succeeds();
    python(
        r#"
files = lambda folder: {str(path.relative_to(folder)) for path in Path(folder).rglob('*') if path.is_file()}
for folder, added in [('cut', []), ('marked', ['r'])]:
    assert files(folder) == {name for name in files('in') if 'cache' not in name}, files(folder)
    assert load(f'{folder}/dataset_dict.json') == load('in/dataset_dict.json')
    for split in ['train', 'test']:
        state, info = (load(f'{folder}/{split}/{name}.json') for name in ['state', 'dataset_info'])
        assert state['_fingerprint'] != 'old' and state['_format_columns'] == ['text'] + added
        assert state['_data_files'] == load(f'in/{split}/state.json')['_data_files']
        assert set(info['features']) == {'text', *added} and info['license'] == 'mit' and 'splits' not in info
assert info['features']['r']['feature']['feature']['dtype'] == 'int64'
for name, rows in SHARDS.items():
    cut = read_table(f'cut/{name}')
    assert cut['text'].to_pylist() == cleaned(texts, 30)[rows]
    assert json.loads(cut.schema.metadata[b'huggingface'])['fingerprint'] != 'old'
    assert read_table(f'marked/{name}')['r'].to_pylist() == byte_repeats(texts, 30)[rows]
"#,
    );
}

#[test]
fn no_damage_makes_it_panic() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        "write_table('good.arrow', pa.table({'id': pa.array(list('aab')).dictionary_encode(), \
         'text': [[{'a': text}] for text in 'xyz']}))",
    );
    assert_damage_is_refused(&sandbox, "arrow", "text[].a");
}
