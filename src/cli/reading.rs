//! The flags that say how inputs are read, for `match`.

pub use crate::api::command::ReadingArgs;

macro_rules! read_as {
    ($job:expr, $args:expr) => {
        $job.read_as($args)
    };
}

pub(super) use read_as;
