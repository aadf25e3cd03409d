// SPDX-License-Identifier: GPL-2.0

//! `rtpart dump`.

use std::fmt::Write;
use std::ops::Range;

use clap::Args;
use rtpart::{Status, View};
use serde::Serialize;

use crate::failure::{During, Failure, Result};
use crate::output::{write_out, Output};
use crate::target::Target;
use crate::text::hex;
use crate::values::Size;

const LINE: usize = 16;
/// A block can be larger than the machine's RAM, so it is copied in pieces.
const PIECE: usize = 4096 * LINE;

/// Print a block's bytes, whether it is free or out
#[derive(Args)]
pub struct Dump {
    #[command(flatten)]
    target: Target,
    /// The block's number, from 0
    #[arg(long, value_name = "N")]
    block: usize,
    /// Start this far into the block
    #[arg(long, value_name = "SIZE", default_value = "0")]
    offset: Size,
    /// Stop after this many bytes, or at the block's end
    #[arg(long, value_name = "SIZE")]
    length: Option<Size>,
    /// Write the bytes themselves, for a file or a pipe
    #[arg(long)]
    raw: bool,
}

#[derive(Serialize)]
struct Excerpt {
    id: u64,
    block: usize,
    offset: usize,
    hex: String,
}

impl Dump {
    pub fn run(self, output: Output) -> Result<()> {
        self.dump(output).during(format!("dump {}", self.target))
    }

    fn dump(&self, output: Output) -> Result<()> {
        let id = self.target.resolve()?;
        let view = View::open(id)?;
        let range = self.range_in(&view)?;
        let mut listing = HexListing::starting_at(range.start);
        let mut digits = String::new();
        let mut buffer = vec![0; PIECE];
        for start in range.clone().step_by(PIECE) {
            let piece = &mut buffer[..PIECE.min(range.end - start)];
            view.read(self.block, start, piece)?;
            match (output.json, self.raw) {
                (true, _) => digits += &hex(piece),
                (false, true) => write_out(piece)?,
                (false, false) => write_out(listing.lines(piece).as_bytes())?,
            }
        }
        // After a delete the mapping shows scratch pages, which must not pass for the block.
        rtpart::ext::info(id)?;
        match (output.json, self.raw) {
            (true, _) => output.print_json(&Excerpt {
                id: id.0,
                block: self.block,
                offset: range.start,
                hex: digits,
            }),
            (false, true) => Ok(()),
            (false, false) => write_out(format!("{:08x}\n", range.end).as_bytes()),
        }
    }

    fn range_in(&self, view: &View) -> Result<Range<usize>> {
        let refuse =
            |status: Status, reason| Err(Failure::new(status.into(), status.name(), reason));
        let size = view.block_size() as u64;
        if self.block >= view.blocks() {
            return refuse(
                Status::InvalidBlock,
                format!("its blocks are 0 to {}", view.blocks() - 1),
            );
        }
        if self.offset.0 >= size {
            return refuse(
                Status::InvalidParameter,
                format!("the offset is past a block of {size} bytes"),
            );
        }
        let end = self
            .length
            .map_or(size, |it| self.offset.0.saturating_add(it.0).min(size));
        Ok(self.offset.0 as usize..end as usize)
    }
}

/// The layout of `hexdump -C`, in which `*` stands for repeats of the line before.
struct HexListing {
    offset: usize,
    previous: Vec<u8>,
    is_repeating: bool,
}

impl HexListing {
    fn starting_at(offset: usize) -> Self {
        Self {
            offset,
            previous: Vec::new(),
            is_repeating: false,
        }
    }

    fn lines(&mut self, bytes: &[u8]) -> String {
        let mut text = String::new();
        for line in bytes.chunks(LINE) {
            let repeats = line == self.previous;
            if !repeats {
                text += &self.line(line);
                line.clone_into(&mut self.previous);
            } else if !self.is_repeating {
                text += "*\n";
            }
            self.is_repeating = repeats;
            self.offset += line.len();
        }
        text
    }

    fn line(&self, bytes: &[u8]) -> String {
        let mut digits = String::new();
        for (column, byte) in bytes.iter().enumerate() {
            let gap = if column == LINE / 2 { "  " } else { " " };
            let _ = write!(digits, "{gap}{byte:02x}");
        }
        let shown = |&byte: &u8| {
            if matches!(byte, b' '..=b'~') {
                byte as char
            } else {
                '.'
            }
        };
        let characters: String = bytes.iter().map(shown).collect();
        format!("{:08x} {digits:49}  |{characters}|\n", self.offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_fold_across_pieces_and_controls_show_as_dots() {
        let mut listing = HexListing::starting_at(0x10);
        let text = [&[0; 32][..], &[0; 32], b"a\x1b\x9b"].map(|it| listing.lines(it));
        assert_eq!(
            text.concat(),
            "00000010  00 00 00 00 00 00 00 00  00 00 00 00 00 00 00 00  |................|\n*\n\
             00000050  61 1b 9b                                          |a..|\n"
        );
    }
}
