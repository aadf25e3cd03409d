// SPDX-License-Identifier: GPL-2.0

//! A partition's size and block size, from the several ways to give them.

use std::str::FromStr;

use clap::error::ErrorKind;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use rtpart_uapi::geometry::MAX_BLOCKS;
use rtpart_uapi::window::GRANULE;

use crate::values::{Address, Size};

/// The most that a mapping is aligned to.
const MOST_MAPPED: u64 = 2 << 20;

/// A number of blocks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Blocks(u32);

impl FromStr for Blocks {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().replace('_', "").parse() {
            Ok(count @ 1..=MAX_BLOCKS) => Ok(Self(count)),
            _ => Err(format!(
                "write a number from 1 to {MAX_BLOCKS}, with no unit or separator"
            )),
        }
    }
}

/// What each block's address is to be a multiple of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alignment(u64);

impl FromStr for Alignment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse()? {
            Size(bytes) if bytes.is_power_of_two() => Ok(Self(bytes)),
            _ => Err("write a power of two".into()),
        }
    }
}

#[derive(Args)]
pub struct Given {
    /// The area's size, such as 64M or 1.5G
    #[arg(long, required_unless_present = "blocks")]
    pub size: Option<Size>,
    /// The number of blocks, in place of a size
    #[arg(long, value_name = "N", conflicts_with = "size")]
    pub blocks: Option<Blocks>,
    /// The size of a block, a multiple of 8
    #[arg(long, value_name = "SIZE")]
    pub block_size: Size,
    /// Round the block size up, and demand that every block is so aligned
    #[arg(long, value_name = "SIZE")]
    pub align: Option<Alignment>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dimensions {
    pub size: Size,
    pub block_size: Size,
    alignment: Option<Alignment>,
}

impl Given {
    pub fn resolve(self) -> Result<Dimensions, &'static str> {
        const TOO_LARGE: &str = "the size does not fit in 64 bits";
        let step = self.align.map_or(1, |Alignment(bytes)| bytes.max(8));
        let block_size = self
            .block_size
            .0
            .checked_next_multiple_of(step)
            .ok_or(TOO_LARGE)?;
        let size = match (self.size, self.blocks) {
            (Some(Size(size)), None) => size,
            (None, Some(Blocks(count))) => block_size.checked_mul(count.into()).ok_or(TOO_LARGE)?,
            (Some(_), Some(_)) => return Err("give `size` or `blocks`, not both"),
            (None, None) => return Err("missing field `size` or `blocks`"),
        };
        Ok(Dimensions {
            size: Size(size),
            block_size: Size(block_size),
            alignment: self.align,
        })
    }
}

impl Dimensions {
    pub fn alignment(&self) -> Option<u64> {
        self.alignment.map(|Alignment(bytes)| bytes)
    }

    /// Fails if the area's own start would spoil the alignment.
    pub fn check_start(
        &self,
        physical: Option<Address>,
        is_global: bool,
        is_scattered: bool,
    ) -> Result<(), String> {
        match (self.alignment, physical) {
            (Some(Alignment(bytes)), Some(start)) if start.0 % bytes != 0 => Err(format!(
                "blocks from {start} on cannot be aligned to {}",
                Size(bytes)
            )),
            (Some(Alignment(bytes)), None) if is_global && bytes > GRANULE => Err(format!(
                "a window aligns its areas to {} only",
                Size(GRANULE)
            )),
            (Some(Alignment(bytes)), _) if is_scattered && bytes > MOST_MAPPED => Err(format!(
                "scattered blocks are aligned only in a process's mapping, and only up to {}",
                Size(MOST_MAPPED)
            )),
            _ => Ok(()),
        }
    }
}

impl FromArgMatches for Dimensions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let resolved = Given::from_arg_matches(matches)?.resolve();
        resolved.map_err(|reason| clap::Error::raw(ErrorKind::ValueValidation, reason))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Args for Dimensions {
    fn augment_args(command: Command) -> Command {
        Given::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Given::augment_args_for_update(command)
    }
}
