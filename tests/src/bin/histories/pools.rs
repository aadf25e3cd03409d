// SPDX-License-Identifier: GPL-2.0

//! The kinds of partition.

use rtpart::Options;
use rtpart_tests::page_size;

use crate::table::{run, PROCESSES_PER_NODE, THREADS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Area {
    Contiguous,
    Scattered,
    Window,
    /// Whole pages of that process's memory, the same for as long as it lives.
    Own(usize),
    /// Likewise, but not whole pages, so that no other process can use it.
    Private(usize),
}

#[derive(Clone, Copy)]
pub struct Kind {
    pub area: Area,
    pub direct: bool,
    pub reclaim: bool,
    pub own_returns: bool,
}

const fn kind(area: Area, direct: bool, reclaim: bool) -> Kind {
    Kind {
        area,
        direct,
        reclaim,
        own_returns: false,
    }
}

const fn strict(area: Area, direct: bool, reclaim: bool) -> Kind {
    Kind {
        own_returns: true,
        ..kind(area, direct, reclaim)
    }
}

pub const LOCAL: &[Kind] = &[
    kind(Area::Contiguous, false, false),
    kind(Area::Contiguous, false, true),
    kind(Area::Contiguous, true, false),
    kind(Area::Contiguous, true, true),
    strict(Area::Scattered, false, true),
    strict(Area::Scattered, true, false),
    kind(Area::Own(0), false, true),
    kind(Area::Own(1), true, true),
    kind(Area::Private(2), false, false),
];

const GLOBAL: &[Kind] = &[
    kind(Area::Window, false, false),
    kind(Area::Window, false, true),
    kind(Area::Window, true, false),
    kind(Area::Window, true, true),
    strict(Area::Window, true, true),
];

/// The kind of each pool of this run.
pub fn kinds() -> &'static [Kind] {
    [LOCAL, GLOBAL][run().nodes - 1]
}

/// Few enough that a pool often runs dry.
pub fn blocks() -> usize {
    3 * THREADS * PROCESSES_PER_NODE * run().nodes
}

impl Kind {
    /// The process whose memory it is.
    pub fn creator(self) -> Option<usize> {
        match self.area {
            Area::Own(process) | Area::Private(process) => Some(process),
            Area::Contiguous | Area::Scattered | Area::Window => None,
        }
    }

    pub fn admits(self, process: usize) -> bool {
        !matches!(self.area, Area::Private(creator) if creator != process)
    }

    pub fn is_lendable(self) -> bool {
        matches!(self.area, Area::Contiguous | Area::Scattered | Area::Own(_))
    }

    pub fn block_size(self) -> usize {
        match self.area {
            Area::Private(_) => 72,
            _ => page_size(),
        }
    }

    pub fn options(self) -> Options {
        let mut options = Options::empty();
        options.set(
            Options::CONTIGUOUS,
            matches!(self.area, Area::Contiguous | Area::Window),
        );
        options.set(Options::SCATTERED, self.area == Area::Scattered);
        options.set(Options::OWN_RETURNS, self.own_returns);
        options.set(Options::GLOBAL, self.area == Area::Window);
        options.set(Options::DIRECT, self.direct);
        options.set(Options::RECLAIM, self.reclaim);
        options
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let path = if self.direct { "DIRECT" } else { "ioctl" };
        let reclaim = if self.reclaim { ", RECLAIM" } else { "" };
        let own = if self.own_returns {
            ", OWN_RETURNS"
        } else {
            ""
        };
        write!(f, "{:?}, {path}{reclaim}{own}", self.area)
    }
}
