//! The boundaries of 2^31, 2^32 and 2^40, as far as they can be crossed without the data. Files
//! are sparse. `em` does the same for rows, scatters, scratch files and MPI's counts.

use std::os::unix::fs::FileExt;

use sufflux_dcx::{
    Level,
    array::{NumberFile, RowReader},
    name::SampleRecords,
    record::SampleFormat,
    sample::{Cover, Sample},
    text::{Chunks, DividedFile, Text},
};
use sufflux_em::{
    RankContext,
    comm::{Comm, ProcessRank},
    scratch::BlockFile,
    sort::{Pick, RecordSource},
};
use sufflux_index::{modified, write::StagedFile};

use super::*;
use crate::{Index, sys::budget};

const BOUNDARIES: [u64; 3] = [1 << 31, 1 << 32, 1 << 40];

fn with_context(body: impl Fn(&RankContext, &Path)) {
    let folder = tempfile::tempdir().unwrap();
    let comm = Comm::solo();
    let watch = Watch::default();
    let resources = options(folder.path(), None).request.resources;
    let tuning = Tuning { buffers: Some(8 << 20), ..TINY };
    body(
        &budget::stateless_context(&comm, &watch, &resources, &tuning, &[folder.path().into()])
            .unwrap(),
        folder.path(),
    );
}

#[test]
fn samples_keep_their_residues_and_addresses() {
    with_context(|ctx, _| {
        let text = &Text::top(Chunks::new((1 << 40) + (1 << 16), 1, 16, 0), 2);
        let sample = &Sample::of_cover(text, Cover::of(39));
        let stored = BlockFile::create(&ctx.scratch, "text", text.chunks.count()).unwrap();
        let slots = BOUNDARIES.map(|boundary| [(boundary >> 16) - 1, boundary >> 16]).concat();
        slots
            .iter()
            .for_each(|&slot| stored.put(slot, &vec![0x1B; text.symbol_words(1 << 16)]).unwrap());
        let level = &Level { depth: 0, text: *text, sample: *sample, owner: ProcessRank::ROOT };
        let format = &SampleFormat::new(level);
        let source = SampleRecords { level, blocks: stored, format, marks: None };
        for slot in slots {
            let mut labels = Vec::new();
            let all = Pick::Between { least: 0, greatest: u64::MAX, lower: None, upper: None };
            let emit = &mut |records: &[u64]| {
                labels.extend(
                    records
                        .chunks(format.width)
                        .map(|record| !format.label.get(record) & format.label.mask()),
                );
                Ok(())
            };
            source.open(&ctx.budget).unwrap().part(slot, all, emit).unwrap();
            let count = text
                .chunks
                .span(slot)
                .filter(|position| Cover::of(39).members.contains(&((position % 39) as usize)))
                .count();
            assert!(
                labels.into_iter().eq((slot << sample.addresses(text).unit_bits..).take(count))
            );
        }
    });
}

#[test]
fn rows_are_written_and_read_back_in_one_file_and_in_parts() {
    with_context(|ctx, folder| {
        // Some stretches cross a boundary in their row numbers, and others in their byte offsets.
        let middles = [BOUNDARIES.map(|boundary| boundary / 6), BOUNDARIES].concat();
        let mut spans: Vec<_> = middles.into_iter().map(|row| row - 50..row + 50).collect();
        spans.sort_by_key(|span| span.start);
        for parts in [false, true] {
            let staged = StagedFile::new(&folder.join(parts.to_string()), parts);
            let mut ranges = Vec::new();
            staged.create(ctx.comm).unwrap();
            for span in &spans {
                let slice = staged.slice(&ctx.scratch, 6 * span.start..6 * span.end).unwrap();
                slice
                    .write(6 * span.start, &oracle::encode(&Vec::from_iter(span.clone()), 6))
                    .unwrap();
                ranges.extend(staged.ranges(&slice.finish(ctx.comm).unwrap().spans));
            }
            let file = DividedFile { path: staged.path, ranges, len: 0 };
            let array = NumberFile { file, header: 0, width: 6 };
            let chunks = Chunks::new(1 << 41, 1, 9, 0);
            let rows = RowReader::open(ctx, array, 1, spans.clone(), &chunks).unwrap();
            for (block, span) in spans.iter().enumerate() {
                assert_eq!(
                    rows.read(block as u64, &mut [0; 130]).unwrap()[..100],
                    Vec::from_iter(span.clone())
                );
            }
        }
    });
}

#[test]
fn queries_find_positions_on_both_sides() {
    for boundary in BOUNDARIES {
        // Zeros, and then "abab". Each row of zeros holds its own number, where a query looks.
        let folder = tempfile::tempdir().unwrap();
        let n = boundary + 2;
        let write = |name: &str, offset: u64, bytes: &[u8]| {
            fs::File::create(folder.path().join(name)).unwrap().write_all_at(bytes, offset).unwrap()
        };
        write("text", n - 4, b"abab");
        write("array", 6 * (n - 4), &oracle::encode(&[n - 2, n - 4, n - 1, n - 3], 6));
        let array = fs::File::options().write(true).open(folder.path().join("array")).unwrap();
        let halves = (1..n.ilog2()).flat_map(|step| [n >> step, n - 5 - (n >> step)]);
        for probe in sufflux_index::query::probes(n).chain(halves) {
            let rows = Vec::from_iter(probe.saturating_sub(600)..(probe + 600).min(n - 4));
            array.write_all_at(&oracle::encode(&rows, 6), 6 * rows[0]).unwrap();
        }
        let description = serde_json::json!({
            "format_version": 1, "n": n, "width": 6, "symbol": "u8", "text": "text", "parts": false,
            "text_checksum": "", "text_modified": modified(&folder.path().join("text")),
        });
        write("array.json", 0, description.to_string().as_bytes());
        let index = Index::open(folder.path().join("array")).unwrap();
        assert_eq!(index.locate(b"ab", None).unwrap(), [boundary - 2, boundary]);
        assert_eq!(index.count(b"\0").unwrap(), boundary - 2);
    }
}
