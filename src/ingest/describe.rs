//! What `OUT.json` says of the text and the inputs.

use std::path::PathBuf;

use serde_json::json;
use sufflux_corpus::{Element, Rules, TokenFile};
use sufflux_em::Result;
use sufflux_index::{
    Description, Documents, Origin, RelativePath, Sources, TokenizerNote, Tokens, modified,
};

use super::{context::Ingest, identity, join::Joined, step::IngestedText};

impl Ingest<'_> {
    /// The description of the index, whose array has entries of `width` bytes. Collective.
    pub fn describe(&self, text: &IngestedText, width: usize) -> Result<Description> {
        let IngestedText { survey, joined, .. } = text;
        let copy = self.outputs.text.as_ref();
        let path = copy.map_or(&self.inputs.lead.path, |copy| &copy.path);
        let output = &self.request.output.path;
        let plain = Description::new(
            output,
            path,
            survey.n,
            width,
            survey.alphabet.encoding,
            survey.checksum,
        )?;
        Ok(Description {
            own_text: copy.is_some(),
            text_modified: copy.map_or(plain.text_modified, |copy| modified(&copy.temporary)),
            documents: self.documents(joined.as_ref())?,
            sources: self.sources(joined.as_ref())?,
            tokens: self.tokens(joined.as_ref()),
            no_separator: self.reading.has_no_separator,
            tokenizer: self.reading.tokenizer.clone().map(|id| TokenizerNote {
                checksum: id.checksum,
                symbol_bytes: id.symbol_bytes,
                has_earlier_rules: self.reading.rules < Rules::V4,
            }),
            inputs: self.origin(text)?,
            ..plain
        })
    }

    /// The description's note on `OUT.docs`, if there is one. Collective.
    fn documents(&self, joined: Option<&Joined>) -> Result<Option<Documents>> {
        let separator = self.inputs.separator(self.reading);
        let (Some(joined), Some(separator), Some(_)) = (joined, separator, &self.outputs.docs)
        else {
            return Ok(None);
        };
        Ok(Some(Documents {
            count: joined.documents,
            separator,
            upper_case: self.inputs.format().holds_sequences() && !self.reading.keep_case,
            checksum: Some(self.ctx.comm.sum_values(&joined.docs.checksum)?.to_string()),
        }))
    }

    /// The description's note on `OUT.sources`, if there is one. Collective.
    fn sources(&self, joined: Option<&Joined>) -> Result<Option<Sources>> {
        let Some(written) = joined.and_then(|joined| joined.sources.as_ref()) else {
            return Ok(None);
        };
        let checksum = self.ctx.comm.sum_values(&written.own.checksum)?.to_string();
        Ok(Some(Sources { count: written.count, checksum }))
    }

    /// The form of the token files, unless they were bare and had no documents.
    fn tokens(&self, joined: Option<&Joined>) -> Option<Tokens> {
        let format = self.inputs.format();
        let separator = self.inputs.separator(self.reading);
        let bare = TokenFile::Bare(Element::unsigned(format.symbol_bytes()));
        let file = joined.and_then(|joined| joined.token_file).unwrap_or(bare);
        let has_form = format.symbol_bytes() > 1 && (file != bare || separator.is_some());
        has_form.then(|| Tokens { file: json!(file), separator })
    }

    /// How to find and recognise the inputs again, starting from the output. There is no way if an
    /// input was a stream. Collective.
    fn origin(&self, text: &IngestedText) -> Result<Option<Origin>> {
        if self.inputs.has_stream() {
            return Ok(None);
        }
        let from_output = |path: &PathBuf| RelativePath::new(&self.request.output.path, path);
        Ok(Some(Origin {
            paths: self.request.inputs.iter().map(from_output).collect::<Result<_>>()?,
            ranks: self.ctx.comm.size(),
            reading: json!(self.reading),
            later_rules: None,
            lengths: identity::spell_lengths(text.identity.lengths),
            checksum: text.identity.files.to_string(),
            fingerprints: text.fingerprints.clone(),
            stamp: identity::stamp_of_all_ranks(self.ctx.comm, self.inputs)?,
            counts: text.joined.as_ref().and_then(|joined| joined.file_counts.clone()),
        }))
    }
}
