//! The list of the results that a rank has accepted. It is a string of the rank's spool, in which
//! each result is a length of 32 bits and then JSON.

use std::{
    marker::PhantomData,
    ops::{Add, Range},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_em::{
    Budget, Error, ErrorKind, Result,
    scratch::{Spool, SpoolReader, SpoolWriter},
};

use super::run::{Cut, Run};

/// A job that is done.
#[derive(Serialize, Deserialize)]
pub struct Done<T> {
    /// The numbers of the job's files within their group.
    pub files: Range<u64>,
    /// Where the piece lies, or `None` if the files were read whole.
    pub cut: Option<Cut>,
    /// The job's length after decompression.
    pub bytes: u64,
    pub documents: u64,
    pub output: T,
}

/// The totals of the jobs before some job. The symbols are the outputs of the earlier pass, and are
/// 0 if that pass did not count them.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Before {
    pub jobs: u64,
    pub documents: u64,
    pub symbols: u64,
}

impl Before {
    /// The totals after one more job.
    pub fn and(self, done: &Done<Option<u64>>) -> Self {
        self + Self { jobs: 1, documents: done.documents, symbols: done.output.unwrap_or(0) }
    }
}

impl Add for Before {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            jobs: self.jobs + more.jobs,
            documents: self.documents + more.documents,
            symbols: self.symbols + more.symbols,
        }
    }
}

impl<T> Done<T> {
    /// The true number of a line or a document, from the `number` that the parser gave it.
    pub fn renumber(&self, number: u64) -> u64 {
        self.cut.map_or(number, |cut| number - cut.assumed_lines + cut.place.before.lines)
    }
}

pub(super) fn push<T: Serialize>(list: &mut SpoolWriter, done: &Done<T>) -> Result<()> {
    let json = serde_json::to_vec(done).expect("results are plain data");
    list.write(&(json.len() as u32).to_le_bytes())?;
    list.write(&json)
}

pub struct Results<'a, T> {
    list: SpoolReader<'a>,
    run: &'a Run,
    json: Vec<u8>,
    outputs: PhantomData<T>,
}

impl<'a, T: DeserializeOwned> Results<'a, T> {
    pub(super) fn open(spool: &'a Spool, budget: &Budget, run: &'a Run) -> Result<Self> {
        let list = spool.reader(budget, run.list)?;
        Ok(Self { list, run, json: Vec::new(), outputs: PhantomData })
    }

    pub fn next(&mut self) -> Result<Option<Done<T>>> {
        if self.list.is_at_end() {
            return Ok(None);
        }
        let mut len = [0; 4];
        self.list.read_exact(&mut len)?;
        self.json.resize(u32::from_le_bytes(len) as usize, 0);
        self.list.read_exact(&mut self.json)?;
        let mut done: Done<T> = serde_json::from_slice(&self.json).map_err(|cause| {
            let message =
                format!("cannot read the state's list of pieces: {cause}; give --restart");
            Error::new(ErrorKind::State, message)
        })?;
        if let Some(cut) = &mut done.cut {
            cut.place = self.run.true_place(done.files.start, cut.place);
        }
        Ok(Some(done))
    }
}

impl Results<'_, Option<u64>> {
    /// Skips `jobs` results, or all that are left, and returns their totals.
    pub fn sum(&mut self, jobs: u64) -> Result<Before> {
        let mut sum = Before::default();
        while sum.jobs < jobs
            && let Some(done) = self.next()?
        {
            sum = sum.and(&done);
        }
        Ok(sum)
    }
}
