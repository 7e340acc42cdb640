//! What `OUT.json` says of the text and the inputs.

use sufflux_em::Result;

use super::source::{ENTRY, Saved, Source};
use crate::{
    ingest::Survey,
    input::{Element, Format, TokenFile},
    options::BuildOptions,
    output::{Description, Documents, Joined, Origin, RelativePath, Tokens, modified},
};

impl Source<'_> {
    /// Collective.
    pub fn describe(
        &self,
        options: &BuildOptions,
        survey: &Survey,
        joined: Option<&Joined>,
        width: usize,
    ) -> Result<Description> {
        let (text, format) = (self.outputs.text.as_ref(), self.inputs.format());
        let path = text.map_or(&self.inputs.lead.path, |text| &text.path);
        let plain = Description::new(&options.output, path, survey, width)?;
        let separator = self.inputs.separator(self.reading);
        let documents = joined.zip(separator).filter(|_| self.outputs.docs.is_some());
        let documents = documents.map(|(joined, separator)| self.documents(joined, separator));
        let bare = TokenFile::Bare(Element::unsigned(format.symbol_bytes()));
        let file = joined.and_then(|joined| joined.token_file).unwrap_or(bare);
        let has_form = matches!(format, Format::Tokens(_)) && (file != bare || separator.is_some());
        Ok(Description {
            own_text: text.is_some(),
            text_modified: text.map_or(plain.text_modified, |text| modified(&text.temporary)),
            documents: documents.transpose()?,
            tokens: has_form.then_some(Tokens { file, separator }),
            inputs: self.origin(options)?,
            ..plain
        })
    }

    /// Collective.
    fn documents(&self, joined: &Joined, separator: u32) -> Result<Documents> {
        let checksum = self.ctx.comm.sum_values(&joined.docs.checksum)?;
        Ok(Documents {
            count: joined.documents,
            separator,
            upper_case: self.inputs.format().holds_sequences() && !self.reading.keep_case,
            checksum: Some(checksum.to_string()),
        })
    }

    /// What finds the inputs again from the output, unless one was a stream.
    fn origin(&self, options: &BuildOptions) -> Result<Option<Origin>> {
        let saved = self.journal.get(ENTRY)?.filter(|_| !self.inputs.has_stream());
        let Some(Saved { identity, fingerprints, .. }) = saved else { return Ok(None) };
        Ok(Some(Origin {
            paths: options
                .inputs
                .iter()
                .map(|path| RelativePath::new(&options.output, path))
                .collect::<Result<_>>()?,
            ranks: self.ctx.comm.size(),
            reading: self.reading.clone(),
            lengths: format!("{:016x}", identity.lengths),
            checksum: identity.files.to_string(),
            fingerprints,
        }))
    }
}
