//! What all parts of the step that reads the inputs share.

use sufflux_corpus::Reading;
use sufflux_dcx::{Tuning, text::Encoding};
use sufflux_em::{
    RankContext, Result,
    clock::{Clock, Phase},
    comm::Comm,
    journal::Journal,
};
use sufflux_index::write::Outputs;

use super::{
    entries::Entries,
    inputs::Inputs,
    request::Request,
    rounds::Rounds,
    stamps::InputGuard,
    tokenizer::{LoadedTokenizer, TokenizerFile},
};

/// In a search for repeats, reading takes this many times its share of a build's time.
const SEARCH_SCALE: f64 = 10.0;
const READ_REFERENCE: Phase = Phase { action: "reading the files to compare with", ends_at: 0.02 };

/// What the text is read for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Index,
    /// A search for repeats needs no alphabet, and its copy of the text counts as scratch. Its corpus is text 0.
    Search {
        text: usize,
    },
}

/// The step of a job that reads the inputs, on one rank. [`Ingest::run`] does it.
pub struct Ingest<'a> {
    pub purpose: Purpose,
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub request: &'a Request,
    pub inputs: &'a Inputs,
    /// The request's flags, with the rules of the job's first run.
    pub reading: &'a Reading,
    pub outputs: &'a Outputs,
    pub tuning: &'a Tuning,
    pub guard: InputGuard,
}

impl Ingest<'_> {
    pub(super) fn rounds<'b>(&'b self, entry: &'b str) -> Option<Rounds<'b>> {
        Some(Rounds { journal: self.journal, entry, tuning: self.tuning })
    }

    pub(super) fn entries(&self) -> Entries {
        Entries::of(match self.purpose {
            Purpose::Index => 0,
            Purpose::Search { text } => text,
        })
    }

    /// A `phase` of a build, as this job shows it.
    pub(super) fn phase(&self, phase: Phase) -> Phase {
        match self.purpose {
            Purpose::Index => phase,
            Purpose::Search { text: 0 } => Phase { ends_at: SEARCH_SCALE * phase.ends_at, ..phase },
            Purpose::Search { .. } => READ_REFERENCE,
        }
    }

    /// Counts `bytes` of the copy of the text and its table against the limit on scratch, if they are scratch.
    pub fn count_as_scratch(&self, bytes: u64) -> Result<()> {
        let copy = self.outputs.text.as_ref().filter(|_| self.purpose != Purpose::Index);
        copy.map_or(Ok(()), |copy| self.ctx.scratch.count_foreign(&copy.temporary, bytes))
    }

    pub(super) fn begin(&self, phase: Phase) {
        self.clock.begin(self.ctx, 0, self.phase(phase));
        self.clock.note_begun(self.journal);
    }

    pub fn decodes(&self) -> bool {
        self.request.decodes(self.inputs, self.reading)
    }

    /// Loads the tokenizer, if there is one. Collective among the ranks of `comm`.
    pub fn load_tokenizer(&self, comm: &Comm) -> Result<Option<LoadedTokenizer<'_>>> {
        // The tokenizer of a search has the rules of the text that is searched.
        let under_rules = |file: TokenizerFile| match self.purpose {
            Purpose::Index => file.under(self.reading.rules),
            Purpose::Search { .. } => file,
        };
        let file = self.request.tokenizer.clone().map(under_rules);
        file.map(|file| file.load_within(self.ctx, comm)).transpose()
    }

    pub fn encoding(&self) -> Encoding {
        self.request.output.format.encoding(self.inputs.symbol_bytes(self.reading))
    }
}
