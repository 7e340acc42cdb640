//! A level that fits one rank's memory: rank 0 gathers it, and libsais sorts it.

use bytemuck::Pod;
use libsais::{OutputElement, SuffixArrayConstruction, suffix_array::AlphabetSize};
use sufflux_em::{
    Buffer, Error, ErrorKind, RankContext, Record, Result, Worker, bits_for, cpu,
    router::{BATCH, Emit},
    scratch::BlockFile,
    words,
};

use crate::{
    check::Row,
    sort_io::{
        keys::{Keys, SinkRow, SortedKeys},
        sink::{RowSink, write_wave},
        to_samples::SampleValue,
    },
    text::{
        ChunkReader, Segment, Text, bits,
        pieces::{Piece, Substring},
    },
};

/// Workers take this many rows at a time.
const TASK_ROWS: usize = 1 << 18;
/// How many rows ahead the text is prefetched into the cache.
const PREFETCH_ROWS: usize = 32;

/// A text below this length gets 32-bit entries. That leaves room for libsais's workspace after the
/// array.
const I32_ENTRIES_BELOW: usize = 1 << 30;
/// Allows for rounding each buffer up to whole cache lines.
const ROUNDING_WORDS: usize = 64;

/// The words of memory that sorting `text` takes, or `None` if it is too long to sort this way.
pub fn words_needed(text: &Text) -> Option<usize> {
    let n = usize::try_from(text.n()).ok()?;
    // Half a word for each symbol, and one and a half for the array.
    let for_numbers = 2 * n + ROUNDING_WORDS;
    if text.reduced {
        let names_and_labels = 2 * n;
        let is_possible = n < I32_ENTRIES_BELOW && text.bits + bits_for(text.n()) <= words::BITS;
        is_possible.then_some(for_numbers + names_and_labels)
    } else if text.bits > 8 {
        (n < I32_ENTRIES_BELOW).then_some(for_numbers)
    } else {
        Some(n / 8 + byte_array_words(n) + ROUNDING_WORDS)
    }
}

/// The words for the array of `n` bytes. libsais needs at worst half as much again after the array,
/// and would otherwise allocate that on the heap.
fn byte_array_words(n: usize) -> usize {
    (n + n / 2).div_ceil(if n < I32_ENTRIES_BELOW { 2 } else { 1 })
}

/// The number of symbols that this rank sorts: all on rank 0, and none elsewhere.
fn own_len(ctx: &RankContext, text: &Text) -> usize {
    if ctx.comm.is_root() { text.n() as usize } else { 0 }
}

/// Sorts the top level's text into `sink`. Collective.
pub fn sort_top(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    sink: &mut dyn RowSink<Row>,
) -> Result<()> {
    if text.bits > 8 {
        return sort_tokens(ctx, text, blocks, sink);
    }
    let n = own_len(ctx, text);
    let mut symbols = ctx.budget.reserve("the text", n.div_ceil(8))?;
    let bytes = &mut symbols.cast_mut::<u8>()[..n];
    gather(ctx, text, blocks, |position, code, _| bytes[position] = code as u8)?;
    let mut array = ctx.budget.reserve("the array", byte_array_words(n))?;
    if n < I32_ENTRIES_BELOW {
        sort_bytes::<i32>(ctx, &symbols, n, &mut array, sink)
    } else {
        sort_bytes::<i64>(ctx, &symbols, n, &mut array, sink)
    }
}

fn sort_bytes<E>(
    ctx: &RankContext,
    symbols: &Buffer,
    n: usize,
    array: &mut Buffer,
    sink: &mut dyn RowSink<Row>,
) -> Result<()>
where
    E: OutputElement + libsais::IsValidOutputFor<u8> + Pod + Into<i64> + Sync,
{
    let bytes = &symbols.cast::<u8>()[..n];
    let array = array.cast_mut::<E>();
    if n > 0 {
        let construction = SuffixArrayConstruction::for_text(bytes).in_borrowed_buffer(array);
        construction.single_threaded().run().map_err(failed)?;
    }
    let position = |row: usize| array[row].into() as usize;
    write_suffixes(ctx, bytes, SortedKeys::Bytes, sink, |row| {
        cpu::prefetch(symbols, position((row + PREFETCH_ROWS).min(n - 1)) / 8);
        position(row)
    })
}

fn sort_tokens(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    sink: &mut dyn RowSink<Row>,
) -> Result<()> {
    let n = own_len(ctx, text);
    let mut codes = ctx.budget.reserve("the text", n.div_ceil(2))?;
    let codes = &mut codes.cast_mut::<i32>()[..n];
    gather(ctx, text, blocks, |position, code, _| codes[position] = code as i32)?;
    let distinct = codes.iter().fold(0, |distinct, code| distinct.max(code + 1));
    let array = sort_numbers(ctx, codes, distinct)?;
    let array = array.cast::<i32>();
    write_suffixes(ctx, bytemuck::cast_slice(codes), SortedKeys::Tokens, sink, |row| {
        array[row] as usize
    })
}

/// Sorts a reduced text, and gives `sink` the ranks of the samples of the level above. Collective.
pub fn sort_reduced(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    sink: &mut dyn RowSink<SampleValue>,
) -> Result<()> {
    let n = own_len(ctx, text);
    let position_bits = bits_for(text.n());
    let mut names = ctx.budget.reserve("names", n)?;
    let mut labels = ctx.budget.reserve("labels", n)?;
    gather(ctx, text, blocks, |position, name, label| {
        names[position] = name << position_bits | position as u64;
        labels[position] = label;
    })?;

    // libsais needs a dense alphabet, so the names are sorted and renumbered. The sorted names are
    // also the rows' first symbols, so each is then replaced by its row's rank.
    words::sort(&mut names);
    let mut dense = ctx.budget.reserve("the text", n.div_ceil(2))?;
    let dense = &mut dense.cast_mut::<i32>()[..n];
    let mut distinct = 0;
    let mut last_name = u64::MAX;
    let mut place = 0;
    for word in names.iter_mut() {
        let name = *word >> position_bits;
        distinct += i32::from(name != last_name);
        place = if name == last_name { place + 1 } else { 1 };
        last_name = name;
        dense[(*word % (1 << position_bits)) as usize] = distinct - 1;
        *word = name + place;
    }
    let ranks = names;

    let array = sort_numbers(ctx, dense, distinct)?;
    let array = array.cast::<i32>();
    let row = |row: usize| SampleValue { address: labels[array[row] as usize], value: ranks[row] };
    write_rows(ctx, n, sink, row, |_| ())
}

/// The suffix array of `symbols`, as 32-bit entries. Each symbol must be in `0..distinct`.
fn sort_numbers(ctx: &RankContext, symbols: &mut [i32], distinct: i32) -> Result<Buffer> {
    /// With a large alphabet, libsais needs two more entries for each symbol, after the array.
    const ENTRIES_FOR_A_SYMBOL: usize = 3;
    let n = symbols.len();
    let entries = ENTRIES_FOR_A_SYMBOL * n;
    let mut buffer = ctx.budget.reserve("the array", entries / 2 + 1)?;
    let array = &mut buffer.cast_mut::<i32>()[..entries.min(i32::MAX as usize)];
    if n > 0 {
        let construction = SuffixArrayConstruction::for_text_mut(symbols).in_borrowed_buffer(array);
        // SAFETY: both callers take `distinct` from the symbols themselves.
        let construction = unsafe {
            construction.single_threaded().with_alphabet_size(AlphabetSize::new(distinct))
        };
        construction.run().map_err(failed)?;
    }
    Ok(buffer)
}

fn failed(cause: libsais::LibsaisError) -> Error {
    Error::new(ErrorKind::Internal, format!("libsais failed: {cause}"))
}

/// Calls `place` on rank 0 with each position of the text, its symbol and its label. Collective.
fn gather(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    mut place: impl FnMut(usize, u64, u64) + Send,
) -> Result<()> {
    let cut = |worker: &Worker, emit: Emit| {
        let mut reader = ChunkReader::open(text, blocks, worker.rank, &worker.budget)?;
        while let Some(slot) = worker.claim(text.chunks.slots(worker.rank))? {
            let chunk = reader.read(slot)?;
            for Segment { offsets, label } in chunk.segments() {
                let indices = offsets.start + 1..offsets.end + 1;
                let position = chunk.span.start + offsets.start as u64;
                Substring { packed: chunk.packed, indices, label }
                    .cut(text.bits, position, emit)?;
            }
        }
        Ok(())
    };
    sufflux_em::router::gather(ctx, Piece::WIDTH, cut, |pieces| {
        for piece in Piece::all_in(pieces) {
            let symbols = piece.symbols();
            for index in 0..piece.count as usize {
                let symbol = bits::get(&symbols, index, text.bits);
                place(piece.address as usize + index, symbol, piece.label + index as u64);
            }
        }
    })
}

/// Writes the rows of the top level. `position` gives each row's position in the text `codes`.
fn write_suffixes<'a, S: Copy + Into<u64> + Sync>(
    ctx: &RankContext,
    codes: &'a [S],
    as_keys: fn(&'a [S]) -> SortedKeys<'a>,
    sink: &mut dyn RowSink<Row>,
    position: impl Fn(usize) -> usize + Sync,
) -> Result<()> {
    let row = |row: usize| {
        let position = position(row);
        Row { position: position as u64, preceding: codes[position.saturating_sub(1)].into() }
    };
    let keys = |end: usize| {
        Some(Keys { sorted: as_keys(codes), next: (end < codes.len()).then(|| row(end)) })
    };
    write_rows(ctx, codes.len(), sink, row, keys)
}

/// Writes the `n` rows that `row` gives. `keys` gives a batch's keys, from the number of the row
/// after the batch.
fn write_rows<'a, R: SinkRow + Default>(
    ctx: &RankContext,
    n: usize,
    sink: &mut dyn RowSink<R>,
    row: impl Fn(usize) -> R + Sync,
    keys: impl Fn(usize) -> R::Keys<'a> + Sync,
) -> Result<()> {
    write_wave(ctx, sink, 0..n as u64, |worker, writer| {
        let mut batch = [R::default(); BATCH];
        while let Some(task) = worker.claim(n.div_ceil(TASK_ROWS) as u64)? {
            let start = task as usize * TASK_ROWS;
            let end = n.min(start + TASK_ROWS);
            writer.seek(start as u64)?;
            for first in (start..end).step_by(BATCH) {
                let batch = &mut batch[..BATCH.min(end - first)];
                batch.iter_mut().zip(first..).for_each(|(to, number)| *to = row(number));
                writer.push(batch, keys(first + batch.len()))?;
            }
        }
        Ok(())
    })
}
