//! Checking any tool's array. Two scatters fetch the symbol before each suffix: the rows go to
//! the positions, and the symbols come back. Then the self-check of a build decides.
//!
//! The rows are taken in waves, so that the scatters keep to the limit on scratch.

use std::ops::Range;

use sufflux_em::{
    Env, Error, ErrorKind, Result, Watch, Worker,
    comm::Comm,
    scatter::{Scatter, Space},
    spread::BATCH,
};

use crate::{
    check::{Stretch, Stretches},
    disks::{self, Needs},
    options::{Tuning, VerifyOptions},
    setup,
    text::{
        self, Chunks, Survey,
        input::{self, Input, Portion, Reach, Reader},
    },
};

/// More than the scratch that a row takes in both scatters, with room for an uneven share.
const ROW_BYTES: u64 = 24;

/// Succeeds exactly when the array is the text's suffix array. Collective.
pub fn verify(comm: &Comm, options: &VerifyOptions, watch: &Watch) -> Result<()> {
    verify_tuned(comm, options, &Tuning::default(), watch)
}

pub fn verify_tuned(
    comm: &Comm,
    options: &VerifyOptions,
    tuning: &Tuning,
    watch: &Watch,
) -> Result<()> {
    comm.agree(run(comm, options, tuning, watch))
}

fn find(path: &std::path::Path) -> Result<Input> {
    let input = Input::find(path, 0)?;
    let message =
        format!("cannot verify {}: it must be a regular file that all ranks see", path.display());
    if input.reach == Reach::Shared {
        Ok(input)
    } else {
        Err(Error::new(ErrorKind::Input, message))
    }
}

fn wrong(options: &VerifyOptions, fault: &str) -> Error {
    let (array, text) = (options.array.display(), options.text.display());
    Error::new(ErrorKind::Mismatch, format!("{array} is not the suffix array of {text}: {fault}"))
}

fn run(comm: &Comm, options: &VerifyOptions, tuning: &Tuning, watch: &Watch) -> Result<()> {
    let (text, array) = (find(&options.text)?, find(&options.array)?);
    let n = text.len;
    let Some(width) = (1..=8).find(|width| array.len == n * width) else {
        return Err(wrong(
            options,
            &format!("{} bytes are not {n} entries of 1 to 8 bytes", array.len),
        ));
    };
    let folders = setup::scratch_folders(&options.resources, &options.array, comm.rank())?;
    let env = &setup::env(comm, watch, &options.resources, tuning, None, &folders)?;
    let mine = n.div_ceil(comm.size() as u64);
    // Each wave reads the whole text, so there must not be very many.
    let least = (mine * ROW_BYTES / 256).max(env.share() as u64 / 2).min(mine * 1024) + (64 << 10);
    let needs = Needs { least, enough: least, usual: 8 * mine, output: None };
    disks::limit_scratch(env, options.resources.max_scratch, &folders, needs)?;

    watch.begin("reading the text", 0.05);
    let survey = &text::survey(
        env,
        &[Portion::share(&text.path, 0..n, comm.rank(), comm.size())],
        n,
        text::Encoding::default(),
    )?;
    watch.begin("checking the array", 1.0);
    watch.expect(mine);
    let whole = |input: Input| Portion { path: input.path, origin: 0, span: 0..input.len };
    let chunks = Chunks::new(n, comm.size(), tuning.chunk_bits, env.seed);
    let verifier = Verifier {
        options,
        survey,
        text: whole(text),
        array: whole(array),
        width: width as usize,
        chunks,
    };
    let each = (comm.min(env.scratch.room())? / ROW_BYTES).min(mine).max(1);
    let mut checked = Stretch::new(survey, 0);
    for first in (0..n).step_by((each * comm.size() as u64) as usize) {
        let start = n.min(first + each * comm.rank() as u64);
        verifier.wave(env, start..n.min(start + each), each)?.collect(
            comm,
            &survey.key,
            &mut checked,
        )?;
        // Nothing of a wave is kept.
        env.scratch.sweep(|_| false)?;
    }
    let fault = comm.on_root(|| Ok(checked.fault(survey).map(str::to_owned)))?;
    fault.map_or(Ok(()), |fault| Err(wrong(options, &fault)))
}

struct Verifier<'a> {
    options: &'a VerifyOptions,
    survey: &'a Survey,
    text: Portion,
    array: Portion,
    width: usize,
    /// Who looks up which positions.
    chunks: Chunks,
}

impl Verifier<'_> {
    /// Checks this rank's `rows`, of at most `each`. Collective.
    fn wave(&self, env: &Env, rows: Range<u64>, each: u64) -> Result<Stretches> {
        let window = env.share() as u64 * 2;
        let places = self.chunks.addresses(self.chunks.size_bits).space(env.comm.rank());
        let questions = Scatter::create(env, "questions", 2, places, window)?;
        let space = Space {
            index_bits: sufflux_em::bits_for(each),
            len: rows.end - rows.start,
            unit_bits: 8,
        };
        let answers = Scatter::create(env, "answers", 2, space, window)?;
        env.route(|worker| self.ask(worker, &rows, space, &questions))?;
        env.route(|worker| self.answer(worker, &questions, &answers))?;
        let stretches = Stretches::default();
        env.run(|worker| self.check(worker, &rows, &answers, &stretches))?;
        Ok(stretches)
    }

    /// Shows `visit` the entries of some rows, a batch at a time, with the batch's first row.
    fn entries(
        &self,
        reader: &Reader,
        rows: Range<u64>,
        buffer: &mut [u8],
        mut visit: impl FnMut(u64, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let (most, mut entries) = (buffer.len() / 8 - 1, [0; BATCH]);
        for first in rows.clone().step_by(most) {
            let count = most.min((rows.end - first) as usize);
            reader.read(first * self.width as u64, &mut buffer[..count * self.width])?;
            for start in (0..count).step_by(BATCH) {
                let entries = &mut entries[..BATCH.min(count - start)];
                for (entry, index) in entries.iter_mut().zip(start..) {
                    let word: u64 =
                        bytemuck::pod_read_unaligned(&buffer[index * self.width..][..8]);
                    *entry = word & (u64::MAX >> (64 - 8 * self.width));
                    if *entry >= self.survey.n {
                        let row = first + index as u64;
                        return Err(wrong(
                            self.options,
                            &format!("row {row} holds {entry}, which is past the end"),
                        ));
                    }
                }
                visit(first + start as u64, entries)?;
            }
        }
        Ok(())
    }

    /// Sends each row's address to the position before its suffix.
    fn ask(
        &self,
        worker: &Worker,
        rows: &Range<u64>,
        space: Space,
        questions: &Scatter,
    ) -> Result<()> {
        let mut buffer =
            worker.budget.reserve("entries", input::block_words(worker.budget.total()))?;
        let (reader, step) = (self.array.open(worker.scratch.traffic())?, buffer.len() as u64 - 1);
        let (mut sender, mut pairs) = (questions.sender(worker)?, [[0; 2]; BATCH]);
        let places = self.chunks.addresses(self.chunks.size_bits);
        while let Some(task) = worker.claim(space.len.div_ceil(step))? {
            let start = rows.start + task * step;
            self.entries(
                &reader,
                start..rows.end.min(start + step),
                buffer.cast_mut(),
                |row, entries| {
                    let first = (worker.rank as u64) << space.index_bits | (row - rows.start);
                    for ((pair, entry), address) in pairs.iter_mut().zip(entries).zip(first..) {
                        let before = entry.saturating_sub(1);
                        *pair = [
                            places.first(before >> self.chunks.size_bits)
                                + before % self.chunks.size() as u64,
                            address,
                        ];
                    }
                    sender.push(pairs[..entries.len()].as_flattened())
                },
            )?;
        }
        sender.finish()
    }

    /// Sends back the code of the symbol at each position that was asked for.
    fn answer(&self, worker: &Worker, questions: &Scatter, answers: &Scatter) -> Result<()> {
        let len = questions.window(worker.budget.total() as u64 * 2);
        let mut symbols = worker.budget.reserve("text", len as usize / 8)?;
        let (reader, mut sender) =
            (self.text.open(worker.scratch.traffic())?, answers.sender(worker)?);
        let (places, codes) =
            (self.chunks.addresses(self.chunks.size_bits), self.survey.alphabet.byte_codes());
        questions.drain(worker, len, &mut |window| {
            let symbols = symbols.cast_mut::<u8>();
            for (slot, bytes) in
                places.slots(&window.indices).zip(symbols.chunks_mut(self.chunks.size()))
            {
                let span = self.chunks.span(self.chunks.at(worker.rank, slot));
                reader.read(span.start, &mut bytes[..(span.end - span.start) as usize])?;
            }
            window.rewrite(
                |index, pair| {
                    pair.copy_from_slice(&[pair[1], codes[symbols[index] as usize].into()])
                },
                &mut |pairs| sender.push(pairs),
            )
        })?;
        sender.finish()
    }

    fn check(
        &self,
        worker: &Worker,
        rows: &Range<u64>,
        answers: &Scatter,
        stretches: &Stretches,
    ) -> Result<()> {
        let len = answers.window(worker.budget.total() as u64 * 2);
        let mut codes = worker.budget.reserve("symbols", len as usize / 8)?;
        let mut buffer =
            worker.budget.reserve("entries", input::block_words(worker.budget.total()))?;
        let (reader, mut pairs) = (self.array.open(worker.scratch.traffic())?, [[0; 2]; BATCH]);
        answers.drain(worker, len, &mut |window| {
            let codes = codes.cast_mut::<u8>();
            window.each(|index, pair| codes[index] = pair[1] as u8)?;
            let part = rows.start + window.indices.start..rows.start + window.indices.end;
            let mut stretch = Stretch::new(self.survey, part.start);
            self.entries(&reader, part.clone(), buffer.cast_mut(), |row, entries| {
                let known = entries.iter().zip(&codes[(row - part.start) as usize..]);
                pairs
                    .iter_mut()
                    .zip(known)
                    .for_each(|(pair, (&entry, &code))| *pair = [entry, code.into()]);
                stretch.add(self.survey, pairs[..entries.len()].as_flattened());
                Ok(())
            })?;
            stretches.insert(&self.survey.key, stretch);
            worker.watch.advance(part.end - part.start);
            Ok(())
        })
    }
}
