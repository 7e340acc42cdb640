//! Writing an index. No file gets its final name before all are complete.
//!
//! Each of the [`Outputs`] is a [`StagedFile`], which the ranks write in slices. The
//! [`ArrayWriter`] fills the files that have a value for each row, and checks the rows as they
//! pass.

mod array;
mod columns;
mod early_sync;
mod guard;
mod offsets;
mod outputs;
mod sabotage;
mod sink;
mod slice;
mod staged;

pub use self::{
    array::{ArrayStream, ArrayWriter, column_words},
    columns::Columns,
    early_sync::EarlySync,
    guard::{EXISTS, Protected, check_distinct, check_place},
    offsets::write_offsets,
    outputs::{OutputOptions, Outputs},
    slice::{SliceWriter, Written},
    staged::{StagedFile, remove_output, replace_file, temporary_path, usual_mode},
};
