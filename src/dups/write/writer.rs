//! The steps of writing, in order. Each step skips what an earlier run has done.

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Element, Notes, tokenizer::Tokenizer};
use sufflux_dcx::text::Checksum;
use sufflux_em::{
    ErrorKind, Event, Result, clock::Phase, failpoint, files::shared::device_of_roots,
};
use sufflux_index::Origin;

use super::{
    counted::Counted,
    cuts::Edit,
    cutting::Cutting,
    destination::Destination,
    entries::{self, CLEARED, COMPLETE, COUNTED, OPENED, ORIGINALS, TEXT_PASSES, is_of_staging},
    file_parts::FileParts,
    memory::Allowance,
    originals::{Originals, Readers},
    retired_rules,
    shard_parts::ShardParts,
    shards::{List, Shards},
    staging::Staging,
    travel::Route,
};
use crate::{
    dups::{context::Context, found::Found, texts::TextFiles, view::Spread},
    ingest::{
        LoadedTokenizer,
        built::{Built, reading_of},
        identity,
        pieces::Pass,
        stamps::{InputGuard, Stamps},
    },
};

const WRITE: Phase = Phase { action: "writing the text without them", ends_at: 0.98 };
const ANNOTATE: Phase = Phase { action: "writing the records with them", ..WRITE };
const FINISH_FILE: Phase = Phase { action: "finishing that file", ends_at: 1.0 };
const FINISH_FILES: Phase = Phase { action: "finishing those files", ends_at: 1.0 };

/// Joining deletes parts after the bytes of this many pieces, which is 128 MiB. Each time costs a sync.
const PIECES_BETWEEN_SYNCS: u64 = 256;

/// The entry `ORIGINALS`.
#[derive(Serialize, Deserialize)]
struct CheckedInputs {
    stamps: Stamps,
    readers: Readers,
    checksum: Checksum,
}

pub struct Writer<'a> {
    context: &'a Context<'a>,
    destination: &'a Destination<'a>,
    allowance: Allowance,
    files: &'a TextFiles,
    /// The checksum of the input files. There is none if an input was a stream.
    checksum: Option<Checksum>,
    /// There are no counts if the index's text is all there is to write.
    counted: Option<Counted<'a>>,
}

impl<'a> Writer<'a> {
    /// Fails unless the inputs are as they were, and have the documents of the text. Collective.
    pub fn new(
        context: &'a Context,
        destination: &'a Destination,
        allowance: Allowance,
        spread: &Spread<'a>,
    ) -> Result<Self> {
        let Context { ctx, journal, tuning, .. } = *context;
        let files = spread.files;
        let mut writer =
            Self { context, destination, allowance, files, checksum: None, counted: None };
        let Some((originals, origin)) =
            destination.originals.as_ref().zip(files.description.inputs.as_ref())
        else {
            return Ok(writer);
        };
        writer.checksum = Some(writer.check_inputs(originals, origin)?);
        if origin.has_retired_rules() {
            let (inputs, reading) = (&originals.inputs, &reading_of(origin)?);
            let pass = Pass { ctx, journal, entry: TEXT_PASSES[0], inputs, reading, tuning };
            retired_rules::check_same_text(pass, files)?;
        }
        writer.count_inputs(spread)?;
        Ok(writer)
    }

    /// Reads the inputs through, unless they have not been touched since they were decoded or since an earlier run.
    /// Collective.
    fn check_inputs(&self, originals: &Originals, origin: &Origin) -> Result<Checksum> {
        let Context { ctx, journal, .. } = *self.context;
        let Originals { inputs, readers } = originals;
        let stamps = Stamps::of(inputs.all());
        let earlier = journal.get::<CheckedInputs>(ORIGINALS)?;
        let is_untouched =
            stamps.are_as_earlier(ctx.comm, earlier.as_ref().map(|earlier| earlier.stamps))?;
        let checksum = match earlier.as_ref().filter(|_| is_untouched) {
            Some(earlier) => earlier.checksum,
            None => match origin.checksum.parse() {
                // This run has just decoded the inputs, or compared them with what an earlier run decoded.
                Ok(checksum) if !self.destination.corpus.is_index() => checksum,
                _ => identity::confirm_origin(ctx, origin, inputs, &self.files.path)?,
            },
        };
        // With other readers, the ranks have other jobs.
        if earlier.is_some_and(|earlier| earlier.readers != *readers) {
            journal.forget(ctx, |entry| {
                entry == COUNTED || TEXT_PASSES.contains(&entry) || is_of_staging(entry)
            })?;
        }
        journal.note(ORIGINALS, &CheckedInputs { stamps, readers: *readers, checksum });
        Ok(checksum)
    }

    /// Counts the documents of each job. It fails unless they add up to the index's. Collective.
    fn count_inputs(&mut self, spread: &Spread) -> Result<()> {
        let Context { ctx, journal, tuning, .. } = *self.context;
        let Some(inputs) = self.destination.to_decode() else { return Ok(()) };
        // Parts are numbered by the jobs, and a new count may divide the inputs otherwise.
        if !journal.has(|entry| entry == COUNTED) && journal.has(is_of_staging) {
            journal.forget(ctx, is_of_staging)?;
        }
        let reading = &self.destination.reading;
        let pass = Pass { ctx, journal, entry: COUNTED, inputs, reading, tuning };
        self.counted = Some(Counted::count(pass, &spread.table)?);
        Ok(())
    }

    /// Loads the index's tokenizer, if it has one. Collective.
    pub fn load_tokenizer(&self) -> Result<Option<LoadedTokenizer<'a>>> {
        let ctx = self.context.ctx;
        self.destination.tokenizer.as_ref().map(|file| file.load_within(ctx, ctx.comm)).transpose()
    }

    /// Writes what is missing of the output shards, and gives them their names. Collective.
    pub fn write(&self, found: &Found, tokenizer: Option<&Tokenizer>) -> Result<()> {
        let Context { ctx, journal, clock, options, .. } = *self.context;
        let target = self.destination.names.target;
        let annotation = options.annotate.as_deref();
        clock.begin(ctx, 0, if annotation.is_some() { ANNOTATE } else { WRITE });
        clock.note_begun(journal);
        let edit = Edit { dropping: self.destination.dropping, annotation, tokenizer };
        let staging = &Staging { folder: target.staging(), scratch: &ctx.scratch };
        let is_cleared = || journal.has(|entry| entry == CLEARED);

        let is_resumed = journal.has(is_of_staging);
        let (mut shards, mut notes) = self.write_parts(found, edit, staging)?;
        if is_resumed {
            match ctx.comm.agree(shards.verify(is_cleared())) {
                Ok(()) => shards.is_verified = true,
                Err(error) if error.kind() == ErrorKind::Damaged => {
                    let notice = "an unfinished file is damaged; writing all again";
                    ctx.watch.tell(Event::Notice(notice));
                    journal.forget(ctx, is_of_staging)?;
                    (shards, notes) = self.write_parts(found, edit, staging)?;
                }
                Err(error) => return Err(error),
            }
        }
        notes.tell_replaced(ctx.watch);

        clock.begin(ctx, 0, if target.is_folder { FINISH_FILES } else { FINISH_FILE });
        // A FILE that is replaced stays for as long as it can.
        let joins_first = !target.is_folder && !is_cleared();
        if !is_cleared() {
            failpoint("parts-written");
            if joins_first {
                shards.join()?;
            }
            self.insist_unchanged()?;
            journal.step(ctx, OPENED, &[], || shards.set_modes())?;
            shards.clear()?;
            journal.note(CLEARED, &());
            journal.commit(ctx, COMPLETE, &(), |_| false)?;
        }
        failpoint("dups-complete");
        shards.publish(joins_first)?;
        failpoint("dups-published");
        ctx.comm.barrier()
    }

    /// Writes what is missing in `staging`. It also returns what was odd about the inputs. Collective.
    fn write_parts<'s>(
        &'s self,
        found: &Found,
        edit: Edit,
        staging: &'s Staging,
    ) -> Result<(Shards<'s>, Notes)> {
        let Self { destination, allowance, .. } = *self;
        let Context { ctx, journal, tuning, .. } = *self.context;
        // A rank may write the output shard of its own `{rank}` shard on a disk of its own.
        let has_own_folder = ctx.comm.is_root() || !destination.is_single_file;
        if has_own_folder && !journal.has(is_of_staging) {
            staging.remove()?;
        }
        ctx.comm.barrier()?;
        if has_own_folder {
            staging.create()?;
        }
        let heap_bytes = allowance.cutting;
        let cutting =
            self.counted.as_ref().map(|counted| Cutting { counted, found, edit, heap_bytes });
        let (list, notes) = match cutting.filter(|_| !destination.is_single_file) {
            Some(cutting) => self.write_for_each_input(cutting, staging)?,
            None => self.write_for_all(cutting, found, staging)?,
        };
        // A rank joins the parts of others too.
        ctx.comm.barrier()?;
        let shards = Shards {
            ctx,
            list,
            names: destination.names,
            staging,
            reading: &destination.reading,
            allowance,
            freeing_bytes: PIECES_BETWEEN_SYNCS * tuning.piece_bytes(),
            is_verified: false,
        };
        Ok((shards, notes))
    }

    /// Collective.
    fn write_for_each_input(
        &self,
        cutting: Cutting,
        staging: &Staging,
    ) -> Result<(List<'_>, Notes)> {
        let inputs = self.destination.to_decode().expect("only decoded inputs are cut");
        let parts = ShardParts {
            staging,
            names: self.destination.names,
            compressor_bytes: self.allowance.compressor,
            has_records: inputs.format().has_records(),
        };
        let mut passes = Vec::new();
        let mut notes = Notes::default();
        for &portion in &cutting.counted.groups {
            let entry = &entries::parts(portion.group);
            let passed = cutting.run(entry, portion, |cutter| parts.write(cutter))?;
            notes.append(passed.notes(self.context.ctx.comm)?);
            passes.push(passed);
        }
        Ok((List::ForEachInput(inputs, passes), notes))
    }

    /// Without `cutting`, the parts are made from the index's text. Collective.
    fn write_for_all(
        &self,
        cutting: Option<Cutting>,
        found: &Found,
        staging: &Staging,
    ) -> Result<(List<'_>, Notes)> {
        let Self { context, destination, .. } = *self;
        let (comm, description) = (context.ctx.comm, &self.files.description);
        // The limit follows the disks' free space, which the search has left otherwise.
        context.limit_scratch(0)?;
        let travels = device_of_roots(comm, &staging.folder)?.is_none() && !comm.is_root();
        if comm.any(travels)? {
            let notice = "not all ranks see the file, so rank 0 writes it for them";
            context.ctx.watch.tell(Event::Notice(notice));
        }

        let coding = destination.names.coding_of_file(destination.inputs());
        let route = Route { staging, output: &destination.names.target.path, coding, travels };
        let has_records = destination.inputs().is_some_and(|inputs| inputs.format().has_records());
        let token_file = description.token_file()?.filter(|_| !has_records);
        let symbol = Element::unsigned(description.symbol_bytes());
        let parts = FileParts {
            context,
            dropping: destination.dropping,
            route,
            element: token_file.map_or(symbol, |file| file.element()),
        };
        let notes = match cutting {
            Some(cutting) => parts.write_from_inputs(cutting)?,
            None => parts.write_from_text(found).map(|()| Notes::default())?,
        };
        let audience = destination.audience_of_all_inputs(comm)?;
        Ok((List::ForAll { coding, token_file, audience }, notes))
    }

    /// Fails if an input was written to since it was checked. Collective.
    fn insist_unchanged(&self) -> Result<()> {
        let Some((inputs, checksum)) = self.destination.inputs().zip(self.checksum) else {
            return Ok(());
        };
        InputGuard::default().insist_unchanged(self.context.ctx, inputs, checksum)
    }
}
