//! Finding the windows that a text repeats, with no suffix array.
//!
//! A **window** is L consecutive symbols of one document. Equal windows have the same minimizer, which is
//! their smallest k-gram. So the text is cut into [`spans`], which are the consecutive windows with one
//! minimizer, and only spans with the same minimizer are compared. A span's **key** is a hash of its minimizer.
//!
//! 1. The [`filter`] scatters each span's key and position. The windows of spans that share a key are the
//!    **candidates**. For a small benchmark, the [`sieve`] finds them with no scatter.
//! 2. [`compare`] cuts the candidates into spans again, and scatters those with their symbols, through a [`combiner`].
//!    The owner of a [`bucket`] puts each key's spans into a set of [`windows`], and a [`judge`] decides which copies
//!    go. The spans of [`frequent`] keys are divided among many buckets.
//!
//! Symbols are compared, so a hash only rules out. Both stages work in [`waves`] that fit scratch, and leave a
//! bitmap of [`marks`].

mod bucket;
mod combiner;
mod compare;
mod filter;
mod frequent;
mod hashes;
mod judge;
mod marks;
mod parts;
mod pieces;
mod sender;
mod sieve;
mod sizes;
mod spans;
mod waves;
mod windows;

use serde::{Deserialize, Serialize};
use sufflux_em::{
    RankContext, Result, Worker,
    clock::{Clock, Phase},
    journal::Journal,
};

pub use self::{
    compare::Hits,
    judge::{FirstDocuments, Hit},
    marks::{MarkScatter, Marker},
    sizes::{SearchSizes, Volume},
    waves::wave_bytes,
};
use crate::text::Chunks;

/// The names of the search's files in a job's state.
pub const REPEAT_STEPS: [&str; 4] = ["candidates", "covered", "marked", "hits"];

const FILTER: Phase = Phase { action: "finding likely copies", ends_at: 0.35 };
const COMPARE: Phase = Phase { action: "comparing them", ends_at: 0.6 };

/// Which copy of a repeated passage stays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Keep {
    /// The earliest in the text.
    #[default]
    First,
    /// None of them.
    None,
    /// The latest in the text.
    Last,
}

/// Which windows are marked. The texts are a corpus and any number of **references**.
#[derive(Clone, Copy)]
pub enum Rule {
    /// The corpus's windows that it repeats, except the copy that is kept, and those that a reference has.
    Repeated(Keep),
    /// The windows that are both in the corpus and in a reference, on both sides.
    Shared {
        /// A window that the corpus has more often does not count.
        most_copies: u64,
        /// Whether the search notes [`Hits`].
        notes_hits: bool,
    },
}

/// Consecutive symbols of one document. Neighbouring stretches overlap by one symbol less than a window.
#[derive(Clone, Copy, Default)]
pub struct Stretch<'a> {
    pub position: u64,
    /// The document's number, if the search notes hits.
    pub document: u64,
    pub symbols: &'a [u8],
}

/// Takes a worker's stretches. It also gets an empty stretch now and then, so that it can serve other ranks.
pub type TakeStretch<'a> = &'a mut dyn FnMut(Stretch) -> Result<()>;

/// Reads one worker's part of a text.
pub type ReadStretches<'a> = &'a mut dyn FnMut(TakeStretch) -> Result<()>;

/// The texts that a scan reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Corpus,
    References,
    Both,
}

/// The texts of a search, laid end to end with the corpus first.
pub trait Texts {
    /// Runs `body` in a [routed step](RankContext::route) for each text on `side`. The stretches hold every window
    /// once, and those of a worker ascend. If `candidates` names a bitmap, they hold only the windows that begin at its
    /// marks. Collective.
    fn scan(
        &self,
        side: Side,
        candidates: Option<&str>,
        body: &(dyn Fn(&Worker, ReadStretches) -> Result<()> + Sync),
    ) -> Result<()>;
}

pub struct Search<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub texts: &'a dyn Texts,
    /// The positions of all texts, and the ranks that keep their marks.
    pub chunks: Chunks,
    /// The corpus has the positions below this one.
    pub corpus_end: u64,
    pub sizes: SearchSizes,
    pub rule: Rule,
    /// Waves are planned so that a rank holds about this many bytes of scratch.
    pub planned_scratch: u64,
}

/// The result of a search.
pub struct Searched {
    /// The journal's entry of a bitmap, which has a mark for every symbol of a marked window.
    pub bitmap: String,
    pub hits: Hits,
    pub counts: SearchCounts,
}

/// How a search went, on all ranks together.
#[derive(Clone, Copy, Default, Serialize)]
pub struct SearchCounts {
    /// The waves of the second stage.
    pub waves: u64,
    /// The keys that were cut again before they were sent, in the last wave.
    pub frequent_keys: u64,
    /// How often an owner has cut a key's spans again, since their windows did not fit its memory.
    pub split_keys: u64,
}

impl Search<'_> {
    /// Does what no earlier run has done. Collective.
    pub fn run(&self) -> Result<Searched> {
        let Self { ctx, clock, .. } = *self;
        if let Some(searched) = compare::finished(self)? {
            return Ok(searched);
        }
        clock.begin(ctx, 0, FILTER);
        let candidates = filter::run(self)?;
        clock.begin(ctx, 0, COMPARE);
        compare::run(self, &candidates)
    }
}
