//! The memory that a text's distinct tokens take. They live on the heap, so the budget lends it.

use sufflux_dcx::text::Alphabet;
use sufflux_em::{Buffer, Error, ErrorKind, RankContext, Result};

use crate::sys::budget::LEAST_SHARE;

/// Up to this many distinct tokens need no loan.
const FEW_TOKENS: usize = 1 << 10;

/// The bytes for each token: the alphabet with its table, the self-check's total, and their copies
/// in the journal or on their way to rank 0.
const SHARED_BYTES: usize = 60;
/// The bytes for each token and thread: the self-check's lists for the current rows, and for some
/// that are done.
const THREAD_BYTES: usize = 24;

fn bytes_per_token(threads: usize) -> usize {
    SHARED_BYTES + THREAD_BYTES * threads
}

/// The most distinct tokens that a budget of `free` words allows.
pub fn most_tokens(free: usize, threads: usize) -> usize {
    let room = (free * 8).saturating_sub(threads * LEAST_SHARE as usize);
    (room / bytes_per_token(threads)).max(FEW_TOKENS)
}

/// The words that `count` distinct tokens take of a budget of `free` words.
pub fn words_for(count: usize, free: usize, threads: usize) -> Result<usize> {
    let most = most_tokens(free, threads);
    if count > most {
        return Err(too_many_tokens(threads, most));
    }
    Ok(if count <= FEW_TOKENS { 0 } else { count * bytes_per_token(threads) / 8 })
}

/// Makes room on the heap for an alphabet, for as long as the result is held. Collective.
pub fn make_room(ctx: &RankContext, alphabet: &Alphabet) -> Result<Option<Buffer>> {
    let words = words_for(alphabet.symbols().len(), ctx.budget.free(), ctx.threads());
    let words = ctx.comm.agree(words)?;
    if words == 0 {
        return Ok(None);
    }
    let loan = ctx.budget.lend("the vocabulary", words)?;
    ctx.keep_heap_trim(&loan);
    Ok(Some(loan))
}

pub fn too_many_tokens(threads: usize, most: usize) -> Error {
    let each = bytes_per_token(threads);
    let message = format!(
        "the text has more than {most} distinct tokens, which take {each} bytes each; raise --memory, or lower --threads"
    );
    Error::new(ErrorKind::Memory, message)
}
