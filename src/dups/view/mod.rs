//! Reading a text, its documents and its marks on any rank, wherever their files lie.
//!
//! A [`spread`] is a text whose files may be spread over the ranks. Each rank takes a **view** of some positions,
//! for which it [fetches](fetch) what it cannot see. Its threads then divide those positions into tasks
//! ([`rounds`]), and have a [`reader`] each for the text, the [`documents`] and the [`marks`].

mod documents;
mod fetch;
mod marks;
mod reader;
mod rounds;
mod spread;

pub use self::{
    documents::{DocumentReader, DocumentSpan},
    fetch::FETCH_STEPS,
    marks::MarkReader,
    reader::{LONGEST_CHARACTER, Reader, reader_words},
    rounds::{TextRounds, claim_tasks, hull, in_order},
    spread::{Spread, View, Wanted},
};
