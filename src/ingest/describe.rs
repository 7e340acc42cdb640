//! What `OUT.json` says of the text and the inputs.

use std::path::PathBuf;

use serde_json::json;
use sufflux_corpus::{Element, Reading, Rules, TokenFile};
use sufflux_dcx::text::Checksum;
use sufflux_em::Result;
use sufflux_index::{
    Description, Documents, Origin, RelativePath, Sources, TokenizerNote, Tokens, USUAL_WIDTH,
    modified, write::Outputs,
};

use super::{
    context::Ingest, identity, inputs::Inputs, join::Joined, request::Request, step::IngestedText,
};

impl Request {
    /// As much of the description as is known before the `inputs` are read. It has no symbols and no documents.
    pub fn outline(
        &self,
        inputs: &Inputs,
        reading: &Reading,
        outputs: &Outputs,
    ) -> Result<Description> {
        let copy = outputs.text.as_ref();
        let path = copy.map_or(&inputs.lead.path, |copy| &copy.path);
        let encoding = self.output.encoding(inputs.symbol_bytes(reading));
        let plain = Description::new(
            &self.output.path,
            path,
            0,
            USUAL_WIDTH,
            encoding,
            Checksum::default(),
        )?;
        let separator = inputs.separator(reading).filter(|_| outputs.docs.is_some());
        let upper_case = inputs.format().holds_sequences() && !reading.keep_case;
        Ok(Description {
            own_text: copy.is_some(),
            text_modified: copy.map_or(plain.text_modified, |copy| modified(&copy.temporary)),
            documents: separator.map(|separator| Documents {
                count: 0,
                separator,
                upper_case,
                checksum: None,
            }),
            tokens: tokens(inputs, reading, None),
            no_separator: reading.has_no_separator,
            tokenizer: reading.tokenizer.clone().map(|id| TokenizerNote {
                checksum: id.checksum,
                symbol_bytes: id.symbol_bytes,
                has_earlier_rules: reading.rules < Rules::V4,
            }),
            ..plain
        })
    }
}

/// The form of the token files, unless they were bare and had no documents.
fn tokens(inputs: &Inputs, reading: &Reading, joined: Option<&Joined>) -> Option<Tokens> {
    let format = inputs.format();
    let separator = inputs.separator(reading);
    let bare = TokenFile::Bare(Element::unsigned(format.symbol_bytes()));
    let file = joined.and_then(|joined| joined.token_file).unwrap_or(bare);
    let has_form = format.symbol_bytes() > 1 && (file != bare || separator.is_some());
    has_form.then(|| Tokens { file: json!(file), separator })
}

impl Ingest<'_> {
    /// The description of the index, whose array has entries of `width` bytes. Collective.
    pub fn describe(&self, text: &IngestedText, width: usize) -> Result<Description> {
        let IngestedText { survey, joined, .. } = text;
        let outline = self.request.outline(self.inputs, self.reading, self.outputs)?;
        let count_documents = |(documents, joined): (Documents, &Joined)| {
            let checksum = self.ctx.comm.sum_values(&joined.docs.checksum)?.to_string();
            Ok(Documents { count: joined.documents, checksum: Some(checksum), ..documents })
        };
        Ok(Description {
            n: survey.n,
            width,
            text_checksum: survey.checksum.to_string(),
            documents: outline
                .documents
                .clone()
                .zip(joined.as_ref())
                .map(count_documents)
                .transpose()?,
            sources: self.sources(joined.as_ref())?,
            tokens: tokens(self.inputs, self.reading, joined.as_ref()),
            inputs: self.origin(text)?,
            ..outline
        })
    }

    /// The description's note on `OUT.sources`, if there is one. Collective.
    fn sources(&self, joined: Option<&Joined>) -> Result<Option<Sources>> {
        let Some(written) = joined.and_then(|joined| joined.sources.as_ref()) else {
            return Ok(None);
        };
        let checksum = self.ctx.comm.sum_values(&written.own.checksum)?.to_string();
        Ok(Some(Sources { count: written.count, checksum }))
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
