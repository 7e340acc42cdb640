//! Parquet that pyarrow writes, and the copies that pyarrow reads back. `arrow.rs` has what both formats share.

use crate::support::{FAILED, MIB, Sandbox, assert_damage_is_refused, with_shards};

#[test]
fn every_codec_and_encoding_gives_the_text() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
Path('in').mkdir()
texts = documents(300)
forms = [{'compression': codec} for codec in ['none', 'snappy', 'gzip', 'brotli', 'lz4', 'zstd']]
forms += [{'use_dictionary': False}, {'dictionary_pagesize_limit': 2000}, {'write_page_index': True},
          {'write_page_checksum': True}]
forms += [{'use_dictionary': False, 'column_encoding': {'text': encoding}}
          for encoding in ['DELTA_BYTE_ARRAY', 'DELTA_LENGTH_BYTE_ARRAY']]
kinds = [pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string()), pa.string_view()]
files = [(form, version) for form in forms for version in ['1.0', '2.0']]
for number, (form, version) in enumerate(files):
    text = pa.field('text', kinds[number % len(kinds)], nullable=number % 3 > 0)
    table = pa.table([range(300), texts], pa.schema([('n', pa.int64()), text]))
    pq.write_table(table, f'in/{number:02}.parquet', data_page_version=version, row_group_size=130,
                   data_page_size=1000, write_batch_size=16, **form)
pq.write_table(table.slice(0, 0), 'in/empty.parquet')
Path('expected').write_bytes(b''.join(text.encode() + b'\xff' for text in texts) * len(files))
"#,
    );
    let text = sandbox.read("expected");
    sandbox.assert_reads_as("in", "", &text).assert_no_warning();
    sandbox.sufflux("verify in array").succeeds();

    sandbox.assert_reads_alike_in_pieces("in");
}

#[test]
fn nested_columns_and_names_are_as_in_json_lines() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
texts = documents(200)
turns = lambda n: [{'role': 'user', 'content': text} for text in texts[n:n + n % 4]]
rows = [{'id': n, 'a': {'b': text}, 'messages': turns(n) + [{'content': None}] * (n % 4 == 2),
         'c.d': text.upper(), 'lines': text.split()} for n, text in enumerate(texts)]
write_rows('x.parquet', rows, row_group_size=64, data_page_size=500, write_batch_size=7)
write_rows('x.jsonl', rows)
for field, read in [('a.b', lambda row: [row['a']['b']]), ('c.d', lambda row: [row['c.d']]),
                    ('lines[]', lambda row: row['lines']), ('lines', lambda row: row['lines']),
                    ('messages[].content', lambda row: [turn['content'] for turn in turns(row['id'])])]:
    Path(field).write_bytes(b''.join('\n'.join(read(row)).encode() + b'\xff' for row in rows))
"#,
    );
    for field in ["a.b", "c.d", "lines[]", "lines", "messages[].content"] {
        let flags = format!("--field {field} --force");
        let tables = ["x.parquet", "x.jsonl"].map(|name| {
            sandbox.assert_reads_as(name, &flags, &sandbox.read(field));
            sandbox.read("array.docs")
        });
        assert!(tables[0] == tables[1], "{field}");
    }
}

#[cfg(feature = "failpoints")]
#[test]
fn ranks_share_the_pages_of_one_large_row_group() {
    let sandbox = Sandbox::new();
    // The ids make the row group large, and cost no time in the sort.
    with_shards(
        &sandbox,
        r#"
rng = random.Random(1)
rows = [{'id': rng.randbytes(2500).hex(), 'text': text} for text in documents(1000)]
# The text gives up its dictionary halfway, so that some pieces need the dictionary and some do not.
half = sum(len(row['text']) for row in rows) // 2
write_rows('x.parquet', rows, compression='none', dictionary_pagesize_limit=half, max_rows_per_page=7, write_batch_size=7)
write_rows('x.jsonl', rows)
assert pq.read_metadata('x.parquet').num_row_groups == 1
"#,
    );
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    let build = |name: &str| {
        let build = sandbox.sufflux(&format!("build x.parquet -o {name} -t 2"));
        build.env("SUFFLUX_BUFFERS", "48000000")
    };
    // The run dies only if it comes to a fifth piece that has rows.
    assert_eq!(
        build("killed").env("FAILPOINTS", "piece-accepted=4*off->return").finish().status,
        None
    );
    build("shared").ranks_if_mpi(2).succeeds();
    for side in ["", ".text", ".docs"] {
        assert!(sandbox.read(&format!("shared{side}")) == sandbox.read(&format!("array{side}")));
    }
}

#[test]
fn a_row_group_larger_than_the_memory_is_read_and_written() {
    let sandbox = Sandbox::new();
    // The ids are read like the text, but cost no time in the sort.
    with_shards(
        &sandbox,
        r#"
rng = random.Random(1)
rows = [{'id': rng.randbytes(30_000).hex(), 'text': text} for text in documents(1000)]
write_rows('x.parquet', rows, compression='none', write_batch_size=8)
assert pq.read_metadata('x.parquet').num_row_groups == 1
"#,
    );
    assert!(sandbox.path("x.parquet").metadata().unwrap().len() > 56 * MIB);
    for command in ["build x.parquet -o array", "dups array -l 30 --drop-empty --write y.parquet"] {
        sandbox.sufflux(&format!("{command} -m 56M --max-scratch 1G")).measured().succeeds();
        sandbox.assert_peaks_within(1, 56 * MIB);
    }
    with_shards(
        &sandbox,
        r#"
rows = read_rows('x.parquet')
for row, ranges in zip(rows, byte_repeats([row['text'] for row in rows], 30)):
    row['text'] = without(row['text'].encode(), ranges).decode()
assert read_rows('y.parquet') == [row for row in rows if row['text']]
"#,
    );
}

#[test]
fn the_large_pages_that_pyarrow_writes_by_default_fit_the_stated_memory() {
    let sandbox = Sandbox::new();
    // A page has 1024 rows, however long they are. Here the ids' pages have 20 MB, and they do not compress.
    with_shards(
        &sandbox,
        r#"
rng = random.Random(1)
write_rows('x.parquet', [{'id': rng.randbytes(10_000).hex(), 'text': text} for text in documents(3200)])
"#,
    );
    for command in ["build x.parquet -o array", "dups array -l 30 --drop-empty --write y.parquet"] {
        sandbox.sufflux(&format!("{command} -m 192M --max-scratch 1G")).measured().succeeds();
        sandbox.assert_peaks_within(1, 192 * MIB);
    }
}

#[test]
fn a_run_of_long_rows_makes_the_batches_smaller() {
    let sandbox = Sandbox::new();
    // By the mean row, a batch would hold all the long ids at once.
    with_shards(
        &sandbox,
        r#"
ids = [str(n).ljust(60_000 if 150_000 <= n < 151_000 else 0) for n in range(300_000)]
table = pa.table({'id': ids, 'text': ['x' * (n % 5000 == 500) for n in range(len(ids))]})
write_table('x.parquet', table, compression='zstd', use_dictionary=False, write_batch_size=8)
Path('expected').write_bytes(b''.join(text.encode() + b'\xff' for text in table['text'].to_pylist()))
"#,
    );
    sandbox.sufflux("build x.parquet -o array -m 56M --max-scratch 1G").measured().succeeds();
    sandbox.assert_peaks_within(1, 56 * MIB);
    assert!(sandbox.read("array.text") == sandbox.read("expected"));
}

#[test]
fn long_rows_after_many_pages_of_lists_are_read() {
    let sandbox = Sandbox::new();
    // The pages before the long rows exceed the memory together, and have to be decoded again for smaller batches.
    with_shards(
        &sandbox,
        r#"
ids = [str(n).ljust(60_000 if 140_000 <= n < 141_000 else 400) for n in range(142_000)]
table = pa.table({'id': ids, 'text': [['x'] * (n % 5000 == 500) for n in range(len(ids))]})
write_table('x.parquet', table, compression='zstd', use_dictionary=False, write_batch_size=8)
Path('expected').write_bytes(b''.join(''.join(row).encode() + b'\xff' for row in table['text'].to_pylist()))
"#,
    );
    sandbox.assert_reads_as("x.parquet", "--max-scratch 1G", &sandbox.read("expected"));
}

#[test]
fn dropped_rows_leave_every_kind_of_page() {
    let sandbox = Sandbox::new();
    // Pages this small are sometimes empty.
    with_shards(
        &sandbox,
        r#"
Path('in').mkdir()
for number, (version, dictionary) in enumerate([('1.0', True), ('1.0', False), ('2.0', True), ('2.0', False)]):
    rows = [{'text': text, 'flag': n % 3 == 0 or None, 'turns': [['a', None, str(n)][:n % 4]] * (n % 3) if n % 7 else None,
             'pair': ['a', 'b']} for n, text in enumerate(documents(800)[200 * number:][:200])]
    write_rows(f'in/{number}.parquet', rows, data_page_version=version, use_dictionary=dictionary,
               data_page_size=64, write_batch_size=2)
"#,
    );
    sandbox.sufflux("build in -o array").succeeds();
    sandbox.sufflux("dups array -l 30 --drop-empty --write out/").succeeds();
    with_shards(
        &sandbox,
        r#"
old, new = ([row for number in range(4) for row in read_rows(f'{folder}/{number}.parquet')] for folder in ['in', 'out'])
assert new == [row | {'text': text} for row, text in zip(old, cleaned(documents(800), 30)) if text] and len(new) < 800
"#,
    );
}

#[test]
fn a_row_group_that_outgrows_the_writers_buffer_becomes_several() {
    let sandbox = Sandbox::new();
    // The list beside the tokens is cut with them, and so makes the encoded columns large.
    with_shards(
        &sandbox,
        r#"
rng = random.Random(1)
ids = [[ord(letter) for letter in text[:20]] for text in documents(1500)]
table = pa.table({
    'ids': ids, 'pieces': [[rng.randbytes(1500) for _ in row] for row in ids], 'n': range(len(ids)),
    'tags': [[str(n)] * (n % 3) for n in range(len(ids))],
    'kind': pa.DictionaryArray.from_arrays([2 - n % 2 for n in range(len(ids))], ['c', 'b', 'a'])})
write_table('x.parquet', table, compression='none', write_batch_size=16)
"#,
    );
    sandbox.sufflux("build x.parquet --field ids -o array").succeeds();
    sandbox
        .sufflux("dups array -l 19 --drop-empty --write y.parquet -m 72M -t 1")
        .measured()
        .succeeds();
    sandbox.assert_peaks_within(1, 72 * MIB);
    with_shards(
        &sandbox,
        r#"
rows = read_rows('x.parquet')
for row, ranges in zip(rows, repeats([tuple(row['ids']) for row in rows], 19)):
    row.update({key: without(row[key], ranges) for key in ['ids', 'pieces']})
assert read_rows('y.parquet') == [row for row in rows if row['ids']]
assert pq.read_metadata('y.parquet').num_row_groups > 1
assert all(chunk.dictionary.to_pylist() == ['c', 'b', 'a'] for chunk in read_table('y.parquet')['kind'].chunks)
"#,
    );
}

#[test]
fn a_column_with_huge_pages_is_copied_without_being_decoded() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        "write_rows('x.parquet', [{'text': text, 'image': bytes(600_000)} for text in documents(100)], \
         compression='zstd', use_dictionary=False)",
    );
    sandbox.sufflux("build x.parquet -o array -m 48M").succeeds();
    sandbox.sufflux("dups array -l 30 --write y.parquet -m 48M").succeeds();
    with_shards(
        &sandbox,
        "assert read_rows('y.parquet') == [{'text': text, 'image': bytes(600_000)} for text in cleaned(documents(100), 30)]",
    );
    let dropping = sandbox.sufflux("dups array -l 30 --write z.parquet --drop-empty -m 48M");
    dropping.fails(FAILED, "raise --memory").assert_says("x.parquet");
}

#[test]
fn a_copy_keeps_its_encodings_statistics_and_categories() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
Path('in').mkdir()
count = 400
many = [f'level {n}' for n in range(30_000, 0, -1)]
categories = lambda values: pa.DictionaryArray.from_arrays(
    pa.array([None if n % 7 == 0 else 2 - n % 2 for n in range(count)], pa.int32()), values, ordered=True)
table = pa.table({
    'n': range(count), 'text': documents(count), 'score': [n / 8 for n in range(count)],
    'half': pa.array([n / 8 for n in range(count)]).cast(pa.float16()),
    'when': pa.array(range(0, 1000 * count, 1000), pa.timestamp('ns')), 'url': [f'u{n % 5}' for n in range(count)],
    'quality': categories(['unused', 'low', 'high']), 'level': categories(many),
    'grades': pa.ListArray.from_arrays([n // 2 for n in range(count + 1)], categories(['z', 'y', 'x']))})
fields = [field.with_metadata({'PARQUET:field_id': str(n + 1)}) for n, field in enumerate(table.schema)]
table = pa.table(table.columns, pa.schema(fields, {'huggingface': '{"info": {}}'}))
codecs = dict(zip(table.column_names, ['gzip', 'zstd', 'snappy', 'brotli', 'lz4']))
write_table('in/x.parquet', table, 150, compression=codecs, use_deprecated_int96_timestamps=True,
            use_dictionary=['url', 'quality', 'level', 'grades.list.element'], write_page_index=True,
            write_statistics=['n', 'text', 'score', 'half', 'quality'], sorting_columns=[pq.SortingColumn(0)])
"#,
    );
    sandbox.sufflux("build in -o array").succeeds();
    for (folder, flags) in [("cut", ""), ("dropped", "--drop-empty"), ("marked", "--annotate r")] {
        sandbox.sufflux(&format!("dups array -l 30 --write {folder}/ {flags}")).succeeds();
    }
    with_shards(
        &sandbox,
        r#"
before = pq.ParquetFile('in/x.parquet')
rows = read_rows('in/x.parquet')
texts = [row['text'] for row in rows]
cut = [row | {'text': text} for row, text in zip(rows, cleaned(texts, 30))]
marked = [row | {'r': ranges} for row, ranges in zip(rows, byte_repeats(texts, 30))]
for folder, expected in [('cut', cut), ('dropped', [row for row in cut if row['text']]), ('marked', marked)]:
    name = f'{folder}/x.parquet'
    after = pq.ParquetFile(name)
    assert read_rows(name) == expected, folder
    assert folder == 'marked' or after.schema.equals(before.schema)
    assert folder == 'marked' or after.metadata.metadata == before.metadata.metadata
    assert all(after.schema_arrow.field(old.name).equals(old, check_metadata=True) for old in before.schema_arrow)
    assert (after.num_row_groups, after.metadata.format_version) == (3, before.metadata.format_version)
    for group in range(3):
        old, new = (file.metadata.row_group(group) for file in (before, after))
        assert new.sorting_columns == old.sorting_columns
        for column in range(old.num_columns):
            traits = lambda chunk: (chunk.compression, chunk.has_dictionary_page, chunk.is_stats_set)
            assert traits(new.column(column)) == traits(old.column(column)), (folder, column)
        old_rows, new_rows = before.read_row_group(group), after.read_row_group(group)
        assert new.column(2).statistics.max == max(new_rows['score'].to_pylist())
        assert new.column(6).statistics.null_count == new_rows['quality'].null_count
        for key in ['quality', 'level']:
            assert new_rows[key].chunk(0).dictionary.equals(old_rows[key].chunk(0).dictionary), (folder, key)
        assert new_rows['grades'].chunk(0).values.dictionary.to_pylist() == ['z', 'y', 'x']
    # Older readers know only the order that a column's type defines. Thrift spells it so, at the footer's end.
    assert Path(name).read_bytes()[:-9].endswith(b'\x1c\0\0' * after.metadata.num_columns)
"#,
    );
}

#[test]
fn odd_files_are_read_as_other_readers_read_them() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
write_table('empty_page.parquet', pa.table({'text': [['a', 'b']] * 5}), data_page_size=64, write_batch_size=2)
write_table('empty_pages.parquet', pa.table({'id': range(1800), 'text': [['a', 'b'], ['c']] * 900}),
            data_page_size=8, write_batch_size=1)
write_table('map.parquet', pa.table({'m': pa.array([[('k', 'a'), ('l', 'b')]], pa.map_(pa.string(), pa.string()))}))
write_table('not_utf8.parquet', pa.table({'text': pa.array([b'a', b'\xc3', b'b']).view(pa.string())}))
# The footer's count of rows, 2, stands before the list of row groups.
write_table('counted.parquet', pa.table({'text': ['a', 'b']}), store_schema=False)
counted = Path('counted.parquet').read_bytes()
assert counted.count(b'\x16\x04\x19\x1c\x19\x1c') == 1
Path('uncounted.parquet').write_bytes(counted.replace(b'\x16\x04\x19\x1c\x19\x1c', b'\x16\x00\x19\x1c\x19\x1c'))
"#,
    );
    sandbox.assert_reads_as("empty_page.parquet", "", &b"a\nb\xFF".repeat(5));
    sandbox.assert_reads_as("empty_pages.parquet", "--force", &b"a\nb\xFFc\xFF".repeat(900));
    sandbox.assert_reads_as("map.parquet", "--force --field m.key_value[].value", b"a\nb\xFF");
    sandbox.assert_reads_as("uncounted.parquet", "--force", b"a\xFFb\xFF");
    let outcome =
        sandbox.assert_reads_as("not_utf8.parquet", "--force --skip-bad", b"a\xFF\xFFb\xFF");
    outcome.assert_warns(&["row 2", "not UTF-8"]);
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        r#"
write_rows('page.parquet', [{'text': 'a' * 60_000_000}], compression='zstd')
write_rows('other.parquet', [{'content': 'a', 'n': 1}])
write_rows('null.parquet', [{'text': 'a'}, {'text': None}, {'text': 'b'}])
write_rows('good.parquet', [{'text': text} for text in documents(100)], compression='none',
           write_page_checksum=True)
good = Path('good.parquet').read_bytes()
Path('cut.parquet').write_bytes(good[:-100])
Path('flipped.parquet').write_bytes(good[:500] + bytes([good[500] ^ 1]) + good[501:])
Path('secret.parquet').write_bytes(b'PARE' + good[4:-4] + b'PARE')
"#,
    );
    for (arguments, cause) in [
        ("page.parquet", "raise --memory"),
        ("other.parquet", "content"),
        ("other.parquet --field n", "no strings"),
        ("null.parquet", "row 2"),
        ("cut.parquet", "truncated"),
        ("flipped.parquet", "damaged"),
        ("secret.parquet", "encrypted"),
    ] {
        let outcome =
            sandbox.sufflux(&format!("build {arguments} -m 48M --restart")).fails(FAILED, cause);
        outcome.assert_says(arguments.split(' ').next().unwrap());
    }
    sandbox
        .assert_reads_as("null.parquet", "--skip-bad", b"a\xFF\xFFb\xFF")
        .assert_warns(&["row 2"]);
}

#[test]
fn no_damage_makes_it_panic() {
    let sandbox = Sandbox::new();
    with_shards(
        &sandbox,
        "write_rows('good.parquet', [{'id': n, 'text': [text]} for n, text in enumerate(documents(6))], \
         compression='none', store_schema=False)",
    );
    assert_damage_is_refused(&sandbox, "parquet", "text[]");
}
