//! Decompression within a limit on memory.

use std::{
    io::{self, BufRead, BufReader, Cursor, Read},
    path::Path,
};

use sufflux_em::{Error, ErrorKind, Result};

use super::kind::{Codec, InputFormat, Kind};

/// Enough for the magic number and the first block's header of any codec.
const HEAD: u64 = 4096;
/// What zstd needs besides its window.
const ZSTD_STATE: u64 = 1 << 20;
/// What bzip2 needs for its largest blocks.
const BZIP2_STATE: u64 = 4 << 20;

/// The bytes that `source` stands for. Errors that it gives wrap an `Error` if they name their cause.
pub fn open<'a>(
    source: &'a mut dyn BufRead,
    path: &'a Path,
    kind: Kind,
    memory: u64,
) -> Result<Box<dyn BufRead + 'a>> {
    let mut head = Vec::new();
    (&mut *source)
        .take(HEAD)
        .read_to_end(&mut head)
        .map_err(|cause| explain(cause, path, "the start"))?;
    let sniffed =
        Codec::sniff(&head).filter(|_| kind.format != InputFormat::Raw || kind.codec.is_some());
    let whole = Cursor::new(head.clone()).chain(source);
    let Some(codec) = sniffed.or(kind.codec) else { return Ok(Box::new(whole)) };
    if codec == Codec::Bzip2 && memory < BZIP2_STATE {
        return Err(lack(path, codec, BZIP2_STATE, memory));
    }
    let reader =
        decoder(codec, whole, memory).map_err(|cause| explain(cause, path, "the start"))?;
    Ok(Box::new(BufReader::with_capacity(1 << 16, Decoder { reader, codec, path, memory, head })))
}

/// The error for a failure to read an input at some place.
pub fn explain(cause: io::Error, path: &Path, place: &str) -> Error {
    cause.downcast().unwrap_or_else(|cause| {
        Error::new(ErrorKind::Input, format!("{}, {place}: {cause}", path.display()))
    })
}

fn decoder<'a>(
    codec: Codec,
    source: impl BufRead + 'a,
    memory: u64,
) -> io::Result<Box<dyn Read + 'a>> {
    Ok(match codec {
        Codec::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(source)),
        Codec::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(source)),
        Codec::Xz => {
            let stream = liblzma::stream::Stream::new_stream_decoder(
                memory.max(1),
                liblzma::stream::CONCATENATED,
            )?;
            Box::new(liblzma::bufread::XzDecoder::new_stream(source, stream))
        }
        Codec::Zstd => {
            let mut decoder = zstd::Decoder::with_buffer(source)?;
            decoder
                .window_log_max(memory.saturating_sub(ZSTD_STATE).max(1).ilog2().clamp(10, 31))?;
            Box::new(decoder)
        }
    })
}

/// Neither library has a typed error for this.
fn is_out_of_memory(cause: &io::Error) -> bool {
    let message = cause.to_string();
    message.contains("memory limit") || message.contains("too much memory")
}

struct Decoder<'a> {
    reader: Box<dyn Read + 'a>,
    codec: Codec,
    path: &'a Path,
    memory: u64,
    head: Vec<u8>,
}

impl Decoder<'_> {
    /// Finds the window by trying limits on the file's start. That touches next to none of the
    /// memory. A later frame's window is not known, and counts as the next size up.
    fn too_large(&self) -> Error {
        let refuses = |memory: &u64| {
            let tried = decoder(self.codec, &self.head[..], *memory)
                .and_then(|mut reader| reader.read(&mut [0]));
            *memory <= self.memory || tried.is_err_and(|cause| is_out_of_memory(&cause))
        };
        let needed = (20..32).map(|log| (1 << log) + ZSTD_STATE).find(|memory| !refuses(memory));
        lack(self.path, self.codec, needed.unwrap_or(1 << 32), self.memory)
    }
}

fn lack(path: &Path, codec: Codec, needed: u64, memory: u64) -> Error {
    let mib = |bytes: u64| bytes.div_ceil(1 << 20);
    let (path, codec, more) = (path.display(), codec.name(), mib(needed - memory));
    let message = format!(
        "{path} needs {}MiB of memory for its {codec} window; raise --memory by {}MiB, or decompress it first",
        mib(needed),
        more + more / 16 + 2
    );
    Error::new(ErrorKind::Memory, message)
}

impl Read for Decoder<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.reader.read(bytes).map_err(|cause| {
            let codec = self.codec.name();
            match cause.kind() {
                _ if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => cause,
                _ if is_out_of_memory(&cause) => io::Error::other(self.too_large()),
                io::ErrorKind::UnexpectedEof => {
                    io::Error::other(format!("the {codec} archive is truncated"))
                }
                _ => io::Error::other(format!("the {codec} archive is damaged ({cause})")),
            }
        })
    }
}
