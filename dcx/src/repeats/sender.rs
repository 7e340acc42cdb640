//! Sending one worker's spans to the buckets of their keys.

use std::ops::Range;

use sufflux_em::{Budget, Result, checksum, router::BucketRouter};

use super::{
    frequent::FrequentTable,
    pieces::PieceSender,
    sizes::SearchSizes,
    spans::{Cutter, Span},
    waves::{self, Wave},
};

/// The cutter for frequent keys takes at most a worker's share divided by this.
const CUTTER_DIVISOR: usize = 16;

pub(super) struct SpanSender<'a> {
    sizes: SearchSizes,
    wave: &'a Wave,
    /// The frequent keys and the cutter for their spans, if there are any.
    frequent: Option<(&'a FrequentTable, Cutter)>,
    pub pieces: PieceSender<'a>,
}

impl<'a> SpanSender<'a> {
    /// Whether a frequent key's spans have longer k-grams to be cut by, and a worker with `share` words has the memory.
    pub(super) fn can_cut_again(sizes: &SearchSizes, share: usize) -> bool {
        sizes.grams(0) > 1 && Cutter::words(sizes) <= share / CUTTER_DIVISOR
    }

    pub(super) fn open(
        budget: &Budget,
        sizes: SearchSizes,
        wave: &'a Wave,
        frequent: &'a FrequentTable,
        router: BucketRouter<'a>,
    ) -> Result<Self> {
        let cutter = (frequent.count() > 0).then(|| Cutter::open(budget, sizes)).transpose()?;
        let frequent = cutter.map(|cutter| (frequent, cutter));
        Ok(Self { sizes, wave, frequent, pieces: PieceSender::open(budget, router)? })
    }

    /// Sends a span whose key belongs to the wave.
    #[inline]
    pub(super) fn send(&mut self, span: &Span) -> Result<()> {
        let Self { sizes, wave, frequent, pieces } = self;
        let mut send = |span: &Span| {
            pieces.send(wave.address_by(span.key), span, sizes.windows_in(span.symbols))
        };
        match frequent {
            Some((keys, cutter)) if keys.has(waves::index_of(span.key)) => {
                cutter.cut_again(span, |shorter| send(&shorter))
            }
            _ => send(span),
        }
    }

    /// Has the windows that begin at `starts` marked, by the owner of any bucket.
    pub(super) fn send_copies(&mut self, starts: Range<u64>) -> Result<()> {
        let address = self.wave.address_by(checksum(0, &starts.start.to_le_bytes()));
        self.pieces.send_copies(address, starts)
    }
}
