//! A level that fits one rank's memory: rank 0 gathers it, and libsais sorts it.

use libsais::{OutputElement, SuffixArrayConstruction, suffix_array::AlphabetSize};
use sufflux_em::{
    Buffer, Error, ErrorKind, RankContext, Record, Result, bits_for, cpu, router, router::BATCH,
    scratch::BlockFile, words,
};

use super::{hint, sink, sink::RowSink};
use crate::text::{
    ChunkReader, Segment, Text, bits,
    pieces::{Piece, Substring},
};

/// Workers take this many rows at a time.
const ROWS: usize = 1 << 18;
/// The symbols that are compared for a hint.
const HINTED: usize = 32;

/// The words that sorting a text takes, if it can be done.
pub fn words_needed(text: &Text) -> Option<usize> {
    let n = usize::try_from(text.n()).ok()?;
    if text.reduced {
        (is_narrow(n) && text.bits + bits_for(text.n()) <= 62).then(|| 4 * n + 64)
    } else if text.bits > 8 {
        is_narrow(n).then(|| 2 * n + 64)
    } else {
        Some(n / 8 + array_words(n) + 64)
    }
}

/// Whether 32-bit entries will do, with room to spare.
fn is_narrow(n: usize) -> bool {
    n < 1 << 30
}

/// libsais allocates what it lacks behind the array, at worst half as much again.
fn array_words(n: usize) -> usize {
    (n + n / 2).div_ceil(if is_narrow(n) { 2 } else { 1 })
}

/// Sorts the text's suffixes into the outlet, as one wave. Collective.
pub fn sort(
    ctx: &RankContext,
    text: &Text,
    stored: &BlockFile,
    outlet: &mut dyn RowSink,
) -> Result<()> {
    let n = if ctx.comm.is_root() { text.n() as usize } else { 0 };
    if text.reduced {
        return sort_names(ctx, text, stored, n, outlet);
    }
    if text.bits > 8 {
        return sort_tokens(ctx, text, stored, n, outlet);
    }
    let mut symbols = ctx.budget.reserve("the text", n.div_ceil(8))?;
    let bytes = &mut symbols.cast_mut::<u8>()[..n];
    gather(ctx, text, stored, |position, symbol, _| bytes[position] = symbol as u8)?;
    let mut array = ctx.budget.reserve("the array", array_words(n))?;
    match is_narrow(n) {
        true => sort_bytes::<i32>(ctx, &symbols, n, &mut array, outlet),
        false => sort_bytes::<i64>(ctx, &symbols, n, &mut array, outlet),
    }
}

fn sort_bytes<E>(
    ctx: &RankContext,
    symbols: &Buffer,
    n: usize,
    array: &mut Buffer,
    outlet: &mut dyn RowSink,
) -> Result<()>
where
    E: OutputElement + libsais::IsValidOutputFor<u8> + bytemuck::Pod + Into<i64> + Sync,
{
    let (bytes, array) = (&symbols.cast::<u8>()[..n], array.cast_mut::<E>());
    if n > 0 {
        let construction = SuffixArrayConstruction::for_text(bytes).in_borrowed_buffer(array);
        construction.single_threaded().run().map_err(failed)?;
    }
    let position = |row: usize| array[row].into() as usize;
    emit_suffixes(ctx, bytes, outlet, |row| {
        cpu::prefetch(symbols, position((row + 32).min(n - 1)) / 8);
        position(row)
    })
}

fn sort_names(
    ctx: &RankContext,
    text: &Text,
    stored: &BlockFile,
    n: usize,
    outlet: &mut dyn RowSink,
) -> Result<()> {
    let index_bits = bits_for(text.n());
    let mut names = ctx.budget.reserve("names", n)?;
    let mut labels = ctx.budget.reserve("labels", n)?;
    gather(ctx, text, stored, |position, name, label| {
        (names[position], labels[position]) = (name << index_bits | position as u64, label);
    })?;
    // libsais wants a dense alphabet. The sorted names are also the first symbols of the rows, and
    // give way to the rows' ranks.
    words::sort(&mut names);
    let mut dense = ctx.budget.reserve("the text", n.div_ceil(2))?;
    let dense = &mut dense.cast_mut::<i32>()[..n];
    let (mut distinct, mut last, mut place) = (0, u64::MAX, 0);
    for word in names.iter_mut() {
        let name = *word >> index_bits;
        (distinct, place) = if name == last { (distinct, place + 1) } else { (distinct + 1, 1) };
        dense[(*word % (1 << index_bits)) as usize] = distinct - 1;
        (*word, last) = (name + place, name);
    }
    let array = sort_numbers(ctx, dense, distinct)?;
    let array = array.cast::<i32>();
    emit(ctx, n, outlet, |row| [labels[array[row] as usize], names[row]])
}

fn sort_tokens(
    ctx: &RankContext,
    text: &Text,
    stored: &BlockFile,
    n: usize,
    outlet: &mut dyn RowSink,
) -> Result<()> {
    let mut codes = ctx.budget.reserve("the text", n.div_ceil(2))?;
    let codes = &mut codes.cast_mut::<i32>()[..n];
    gather(ctx, text, stored, |position, code, _| codes[position] = code as i32)?;
    let distinct = codes.iter().fold(0, |distinct, code| distinct.max(code + 1));
    let array = sort_numbers(ctx, codes, distinct)?;
    let array = array.cast::<i32>();
    emit_suffixes(ctx, bytemuck::cast_slice::<i32, u32>(codes), outlet, |row| array[row] as usize)
}

/// Emits the rows of the top level.
fn emit_suffixes<S: Copy + Eq + Into<u64> + Sync>(
    ctx: &RankContext,
    symbols: &[S],
    outlet: &mut dyn RowSink,
    position: impl Fn(usize) -> usize + Sync,
) -> Result<()> {
    let (n, hints) = (symbols.len(), outlet.takes_hints());
    let pair = |position: usize| [position as u64, symbols[position.saturating_sub(1)].into()];
    emit(ctx, n, outlet, |row| {
        let this = position(row);
        let [first, mut second] = pair(this);
        if hints && row + 1 < n {
            let next = position(row + 1);
            let both = symbols[this..].iter().zip(&symbols[next..]).take(HINTED);
            let shared = both.take_while(|(a, b)| a == b).count() as u64;
            second |= u64::from(hint::of(shared, HINTED, pair(this), pair(next))) << hint::SHIFT;
        }
        [first, second]
    })
}

/// The suffix array, as 32-bit entries, of symbols that are at least 0 and less than `distinct`.
fn sort_numbers(ctx: &RankContext, symbols: &mut [i32], distinct: i32) -> Result<Buffer> {
    let n = symbols.len();
    let mut buffer = ctx.budget.reserve("the array", n + n / 2 + 1)?;
    let array = &mut buffer.cast_mut::<i32>()[..(3 * n).min(i32::MAX as usize)];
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

/// Shows rank 0 each position with its symbol and label.
fn gather(
    ctx: &RankContext,
    text: &Text,
    stored: &BlockFile,
    mut place: impl FnMut(usize, u64, u64) + Send,
) -> Result<()> {
    let make = |worker: &sufflux_em::Worker, emit: router::Emit| {
        let mut reader = ChunkReader::open(text, stored, worker.rank, &worker.budget)?;
        while let Some(slot) = worker.claim(text.chunks.slots(worker.rank))? {
            let chunk = reader.read(slot)?;
            for Segment { offsets: run, label } in chunk.segments() {
                let position = chunk.span.start + run.start as u64;
                let run =
                    Substring { packed: chunk.packed, indices: run.start + 1..run.end + 1, label };
                run.cut(text.bits, position, emit)?;
            }
        }
        Ok(())
    };
    router::gather(ctx, Piece::WIDTH, make, |pieces| {
        for piece in pieces.chunks_exact(Piece::WIDTH) {
            let whole = Piece::from_words(piece);
            let (symbols, count, label) = (whole.symbols(), whole.count as usize, whole.label);
            for index in 0..count {
                place(
                    piece[0] as usize + index,
                    bits::get(&symbols, index, text.bits),
                    label + index as u64,
                );
            }
        }
    })
}

fn emit(
    ctx: &RankContext,
    n: usize,
    outlet: &mut dyn RowSink,
    pair: impl Fn(usize) -> [u64; 2] + Sync,
) -> Result<()> {
    sink::pour(ctx, outlet, 0..n as u64, |worker, stream| {
        let mut pairs = [[0; 2]; BATCH];
        while let Some(task) = worker.claim(n.div_ceil(ROWS) as u64)? {
            let rows = task as usize * ROWS..n.min((task as usize + 1) * ROWS);
            stream.seek(rows.start as u64)?;
            for first in rows.clone().step_by(BATCH) {
                let pairs = &mut pairs[..BATCH.min(rows.end - first)];
                pairs.iter_mut().zip(first..).for_each(|(to, row)| *to = pair(row));
                stream.push(pairs.as_flattened())?;
            }
        }
        Ok(())
    })
}
