//! The files of an index in any format, as the ranks divide them, and the checks that they belong
//! together.

use std::path::{Path, PathBuf};

use sufflux_em::{Env, Error, ErrorKind, Event, Result, comm::Comm};

use crate::{
    index::stale,
    output::{Description, OutputFormat, infinigram, side_file},
    rows::Numbers,
    setup::folder_of,
    text::{
        self, Encoding, Sliced, Survey,
        input::{self, Portion},
    },
};

pub struct Files {
    pub path: PathBuf,
    pub description: Description,
    pub array: Numbers,
    pub text: Sliced,
    /// `OUT.docs`, or infini-gram's offsets.
    pub documents: Option<Sliced>,
}

impl Files {
    /// Collective.
    pub fn open(comm: &Comm, path: &Path) -> Result<Self> {
        let description: Description =
            comm.on_root(|| Description::read(&side_file(path, "json")))?;
        let Description { n, width, format, parts, .. } = description;
        let whole = |file: &Path, unit: usize, header: u64| {
            let sliced = Sliced::open(comm, file, parts, unit)?;
            if (1..=8).contains(&unit)
                && n.checked_mul(unit as u64) == sliced.len.checked_sub(header)
            {
                return Ok(sliced);
            }
            let advice = if parts { ", or run on nodes that have all its parts" } else { "" };
            Err(stale(file, path).reword(|message| format!("{message}{advice}")))
        };
        let (array, documents) = match format {
            OutputFormat::Infinigram => {
                (path.join(infinigram::FILES[0]), Some(path.join(infinigram::FILES[2])))
            }
            _ => (path.into(), description.documents.as_ref().map(|_| side_file(path, "docs"))),
        };
        let header = format.header(n, width).len() as u64;
        Ok(Self {
            path: path.into(),
            array: Numbers { file: whole(&array, width, header)?, header, width },
            text: whole(&description.text_path(path), description.symbol_bytes(), 0)?,
            documents: documents.map(|file| Sliced::open(comm, &file, parts, 1)).transpose()?,
            description,
        })
    }

    /// Reads the text and the array through, and fails unless they are as built. Collective.
    pub fn survey(&self, env: &Env) -> Result<Survey> {
        let encoding = Encoding { bytes: self.description.symbol_bytes(), bytewise: false };
        let survey = text::survey(env, &self.text.portions, self.text.len, encoding)?;
        let entries: Vec<Portion> = self.array.file.within(self.array.header..u64::MAX).collect();
        let checksum = input::total_checksum(env, &entries)?.to_string();
        env.comm.on_root(|| match &self.description {
            Description { text_checksum, .. } if *text_checksum != survey.checksum.to_string() => {
                Err(stale(&self.text.path, &self.path))
            }
            Description { array_checksum: Some(expected), .. } if *expected != checksum => {
                let message = format!(
                    "{} is not the array that was built; build it again",
                    self.path.display()
                );
                Err(Error::new(ErrorKind::Mismatch, message))
            }
            _ => Ok(()),
        })?;
        Ok(survey)
    }

    /// The build's LCP array, if it is still what it was and any rank can read all of it. Collective.
    pub fn lcp(&self, env: &Env) -> Result<Option<Numbers>> {
        let Description { lcp: Some(note), n, width, parts: false, .. } = &self.description else {
            return Ok(None);
        };
        let (path, len) = (folder_of(&self.path).join(&note.path), n * *width as u64);
        let mine = Portion::share(&path, 0..len, env.comm.rank(), env.comm.size());
        let sum = input::checksum_if_readable(env, &[mine])?;
        let sum = env.comm.all_values(&sum)?.into_iter().sum::<Option<text::Checksum>>();
        if sum.is_none_or(|sum| sum.to_string() != note.checksum) {
            env.watch.tell(Event::Notice(&format!(
                "{} is gone or has changed; doing without it",
                path.display()
            )));
            return Ok(None);
        }
        let portions = vec![Portion { path: path.clone(), origin: 0, span: 0..len }];
        Ok(Some(Numbers { file: Sliced { path, portions, len }, header: 0, width: *width }))
    }
}
