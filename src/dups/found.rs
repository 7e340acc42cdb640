//! The result of the search, from which any rank can have the ranges of any positions.

use sufflux_em::RankContext;

use super::{
    ranges::Rules,
    view::{Spread, TextRounds, Wanted},
};

#[derive(Clone, Copy)]
pub struct Found<'a> {
    pub ctx: &'a RankContext<'a>,
    pub spread: &'a Spread<'a>,
    pub rounds: TextRounds,
    pub rules: Rules<'a>,
    /// The journal's entry of the bitmap.
    pub marks: &'a str,
}

impl Found<'_> {
    /// What a view needs to find ranges.
    pub fn wanted(&self) -> Wanted<'_> {
        Wanted { marks: Some(self.marks), ..Wanted::default() }
    }
}
