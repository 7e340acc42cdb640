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
    inputs::Inputs, request::Request, rounds::Rounds, stamps::InputGuard,
    tokenizer::LoadedTokenizer,
};

/// The step of a build that reads the inputs, on one rank. [`Ingest::run`] does it.
pub struct Ingest<'a> {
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

    pub(super) fn begin(&self, phase: Phase) {
        self.clock.begin(self.ctx, 0, phase);
        self.clock.note_begun(self.journal);
    }

    pub fn decodes(&self) -> bool {
        self.request.decodes(self.inputs, self.reading)
    }

    /// Loads the tokenizer, if there is one. Collective among the ranks of `comm`.
    pub fn load_tokenizer(&self, comm: &Comm) -> Result<Option<LoadedTokenizer<'_>>> {
        let file = self.request.tokenizer.clone().map(|file| file.under(self.reading.rules));
        file.map(|file| file.load_within(self.ctx, comm)).transpose()
    }

    pub fn encoding(&self) -> Encoding {
        self.request.output.format.encoding(self.inputs.symbol_bytes(self.reading))
    }
}
