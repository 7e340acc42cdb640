//! Reading Parquet that pyarrow has written.

use crate::support::{FAILED, MIB, Sandbox, with_shards};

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

    // Pieces of 4 KiB, so that threads and ranks share the row groups of a file.
    let build = sandbox.sufflux("build in -o shared -t 2").env("SUFFLUX_BUFFERS", "24000000");
    build.ranks_if_mpi(3).succeeds();
    for side in ["", ".text", ".docs"] {
        assert!(sandbox.read(&format!("shared{side}")) == sandbox.read(&format!("array{side}")));
    }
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
                    ('lines[]', lambda row: row['lines']),
                    ('messages[].content', lambda row: [turn['content'] for turn in turns(row['id'])])]:
    Path(field).write_bytes(b''.join('\n'.join(read(row)).encode() + b'\xff' for row in rows))
"#,
    );
    for field in ["a.b", "c.d", "lines[]", "messages[].content"] {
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
    // Names make it large, and are not sorted.
    with_shards(
        &sandbox,
        r#"
rng = random.Random(1)
rows = [{'id': rng.randbytes(2500).hex(), 'text': text} for text in documents(1000)]
write_rows('x.parquet', rows, compression='none', use_dictionary=False, data_page_size=5000, write_batch_size=7)
write_rows('x.jsonl', rows)
assert pq.read_metadata('x.parquet').num_row_groups == 1
"#,
    );
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    let build = |name: &str| {
        let build = sandbox.sufflux(&format!("build x.parquet -o {name} -t 2"));
        build.env("SUFFLUX_BUFFERS", "48000000")
    };
    // It comes to a fifth piece that has rows.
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
    // Names are read like the text, and are not sorted.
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
        sandbox.sufflux(&format!("{command} -m 48M --max-scratch 1G")).measured().succeeds();
        sandbox.assert_peaks_within(1, 48 * MIB);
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
    let good = sandbox.read("good.parquet");
    let mut rng = fastrand::Rng::with_seed(5);
    let mut refused = 0;
    for _ in 0..100 {
        let mut bytes = good.clone();
        bytes[rng.usize(..good.len())] = rng.u8(..);
        sandbox.write("x.parquet", &bytes);
        let outcome =
            sandbox.sufflux("build x.parquet --field text[] -m 48M -q --force --restart").finish();
        if outcome.status != Some(0) {
            outcome.assert_ended(FAILED, "x.parquet");
            outcome.assert_never_says("bug");
            refused += 1;
        }
    }
    assert!(refused > 5, "{refused}");
}
