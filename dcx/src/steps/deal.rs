//! The step that puts a level's text into its chunks.

use sufflux_em::{Result, scatter::Scatter};

use super::{context::Steps, entries::Step, phases};
use crate::text::{Alphabet, FileRange, Text, deal, pieces};

impl Steps<'_> {
    /// Packs the top level's text into its chunks. `confirm` is called once the text has been read,
    /// and must fail if what was read cannot be trusted. Collective.
    pub fn deal_top(
        &self,
        ranges: &[FileRange],
        alphabet: &Alphabet,
        confirm: impl FnOnce() -> Result<()>,
    ) -> Result<Text> {
        if let Some(text) = self.text_in_phrases(0)? {
            return Ok(text);
        }
        let text = self.planner.top();
        let Some(whole) = deal::only_local_range(self.ctx.comm, ranges) else {
            return self.deal(0, text, |pieces, _| {
                deal::send_pieces(self.ctx, ranges, alphabet, &text, pieces)?;
                confirm()
            });
        };
        let entry = &Step::Text.at(0);
        self.journal.step(self.ctx, entry, &[], || {
            self.begin(0, phases::DEAL);
            deal::pack_in_place(self.ctx, whole, alphabet, &text, entry)?;
            confirm()?;
            Ok(text)
        })
    }

    /// Deals out a level's text to its chunks. `send` cuts the text into pieces. It gets the
    /// scatter for them, and the name of that scatter's entry in the journal.
    pub(super) fn deal(
        &self,
        depth: usize,
        text: Text,
        send: impl FnOnce(&Scatter, &str) -> Result<()>,
    ) -> Result<Text> {
        if let Some(text) = self.text_in_phrases(depth)? {
            return Ok(text);
        }
        let Self { ctx, journal, .. } = self;
        let entry = &Step::Text.at(depth);
        let sent = &Step::Pieces.at(depth);
        journal.step(ctx, entry, std::slice::from_ref(sent), || {
            self.begin(depth, phases::DEAL);
            let saved = journal.step(ctx, sent, &[], || {
                let pieces = pieces::create_scatter(ctx, sent, &text)?;
                send(&pieces, sent)?;
                pieces.save()
            })?;
            pieces::assemble(ctx, &Scatter::reopen(ctx, sent, &saved)?, entry, text)
        })
    }
}
