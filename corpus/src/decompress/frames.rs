//! A zstd file's frames.

use std::io::{self, BufRead, Read};

use zstd::stream::raw::{DParameter, Decoder, Operation};

use super::{blocks::Edge, window::zstd_window_log};
use crate::{codec::Codec, lookahead::Lookahead};

pub struct Frames<'a> {
    source: Lookahead<'a>,
    decoder: Decoder<'static>,
    edge: Option<&'a Edge>,
    /// The bytes that were given so far.
    len: u64,
    is_between_frames: bool,
}

impl<'a> Frames<'a> {
    pub fn new(source: Lookahead<'a>, memory: u64, edge: Option<&'a Edge>) -> io::Result<Self> {
        let mut decoder = Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(zstd_window_log(memory)))?;
        Ok(Self { source, decoder, edge, len: 0, is_between_frames: true })
    }
}

impl Read for Frames<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while !bytes.is_empty() {
            if self.is_between_frames {
                if self.source.fill_buf()?.is_empty() {
                    break;
                }
                if let Some(edge) = self.edge {
                    edge.note(Codec::Zstd, &mut self.source, self.len)?;
                }
            }
            // It may have bytes to give with no more input, for which a pipe could be slow.
            let step = self.decoder.run_on_buffers(self.source.buffered(), bytes)?;
            self.source.consume(step.bytes_read);
            self.is_between_frames = step.remaining == 0;
            self.len += step.bytes_written as u64;
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            }
            if !self.is_between_frames && self.source.fill_buf()?.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}
