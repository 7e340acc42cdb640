//! How fast a rank computes, reads and writes, and sends; and the time that a forecast then takes.

use std::{fs, os::unix::fs::FileExt, path::Path, time::Instant};

use serde::Serialize;
use sufflux_em::{IoContext, Result, Watch, comm::Comm, scratch::cache};

use super::{
    forecast::{Forecast, forecast},
    profile::Profile,
};
use crate::{
    build::build_tuned,
    input::{InputFormat, InputSearch, Reading, Shards},
    options::{BuildOptions, Sampler},
    sys::{Resources, Tuning},
};

/// The trial's text is so many copies of so many bytes, so that it has deeper levels.
const TRIAL: (usize, usize) = (4, 3 << 20);

/// One figure for each thing that can be the bottleneck, where it is known.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Figures {
    pub cpu: Option<f64>,
    pub disk: Option<f64>,
    pub network: Option<f64>,
}

impl Figures {
    /// Takes these as bytes in a second: of work for each thread, and of I/O and traffic for each
    /// rank. Returns the seconds that each needs.
    pub fn seconds(self, plan: &Forecast) -> Self {
        let each = |bytes: u64, rate: Option<f64>| {
            rate.map(|rate| bytes as f64 / plan.ranks as f64 / rate)
        };
        Self {
            cpu: each(plan.work_bytes / plan.threads as u64, self.cpu),
            disk: each(plan.io_read_bytes + plan.io_written_bytes, self.disk),
            network: each(plan.network_bytes, self.network),
        }
    }

    pub fn named(self) -> [(&'static str, Option<f64>); 3] {
        [("cpu", self.cpu), ("disk", self.disk), ("network", self.network)]
    }

    pub fn greatest(self) -> Option<(&'static str, f64)> {
        let known = self.named().into_iter().filter_map(|(name, figure)| Some((name, figure?)));
        known.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Measures the rates that are missing, on all ranks at once, and takes the slowest. One process
    /// cannot measure a network. Collective.
    pub fn measure(
        self,
        comm: &Comm,
        watch: &Watch,
        resources: &Resources,
        folder: &Path,
        like: &Profile,
    ) -> Result<Self> {
        let slowest = |given: Option<f64>, measure: &dyn Fn() -> Result<f64>| match given {
            Some(_) => Ok(given),
            None => comm
                .barrier()
                .and_then(|()| watch.check())
                .and_then(|()| Ok(Some(comm.min(measure()? as u64)? as f64))),
        };
        Ok(Self {
            cpu: slowest(self.cpu, &|| cpu_rate(resources, folder, like))?,
            disk: slowest(self.disk, &|| {
                disk_rate(folder).cannot("measure the disk under", folder)
            })?,
            network: if comm.size() > 1 {
                slowest(self.network, &|| network_rate(comm))?
            } else {
                self.network
            },
        })
    }
}

/// Builds a small text on one thread: the plan's sample, or else random symbols.
fn cpu_rate(resources: &Resources, folder: &Path, like: &Profile) -> Result<f64> {
    let folder = tempfile::Builder::new()
        .prefix("sufflux-")
        .tempdir_in(folder)
        .cannot("write in", folder)?;
    let mut rng = fastrand::Rng::with_seed(0);
    let random = || (0..TRIAL.1).map(|_| rng.u64(..like.symbols.min(256)) as u8).collect();
    let sample = like.sample.get(..TRIAL.1).filter(|_| like.symbol_bytes == 1);
    let (text, input) =
        (sample.map_or_else(random, <[u8]>::to_vec).repeat(TRIAL.0), folder.path().join("text"));
    fs::write(&input, text).cannot("write", &input)?;

    let resources =
        Resources { threads: 1, scratch: Vec::new(), max_scratch: None, ..resources.clone() };
    let options = BuildOptions::new(vec![input], folder.path().join("array"), resources);
    let reading = Reading { format: InputFormat::Raw, ..Reading::default() };
    let options = &BuildOptions { sampler: Some(Sampler::Auto), reading, ..options };
    let watch = &Watch::default();
    let search = InputSearch {
        reading: &options.reading,
        shards: Shards::All(1),
        scratch: folder.path(),
        watch,
    };
    let tuning = &Tuning { buffers: Some(24 << 20), ..Tuning::default() };
    let plan = forecast(
        options,
        tuning,
        &Profile::of_inputs(&search.find(&options.inputs)?, options, 1)?,
        1,
    )?;
    Ok(plan.work_bytes as f64 / build_tuned(&Comm::solo(), options, tuning, watch)?.seconds)
}

/// Writes a file through to the disk, and reads it back from there.
fn disk_rate(folder: &Path) -> std::io::Result<f64> {
    const BLOCKS: u64 = 256;
    let (file, mut block) = (tempfile::tempfile_in(folder)?, vec![0; 1 << 20]);
    fastrand::fill(&mut block);
    let start = Instant::now();
    (0..BLOCKS).try_for_each(|index| file.write_all_at(&block, index << 20))?;
    file.sync_data()?;
    cache::release(&file, 0, BLOCKS << 20);
    (0..BLOCKS).try_for_each(|index| file.read_exact_at(&mut block, index << 20))?;
    Ok(((2 * BLOCKS) << 20) as f64 / start.elapsed().as_secs_f64())
}

/// Has every rank send to every other. Collective.
fn network_rate(comm: &Comm) -> Result<f64> {
    let (parcels, before) =
        (vec![vec![1; (1usize << 17).div_ceil(comm.size())]; comm.size()], comm.sent().bytes);
    let start = Instant::now();
    (0..128).try_for_each(|_| comm.all_to_all(&parcels).map(drop))?;
    Ok((comm.sent().bytes - before) as f64 / start.elapsed().as_secs_f64())
}
