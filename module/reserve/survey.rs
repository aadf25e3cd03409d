// SPDX-License-Identifier: GPL-2.0

//! Which range of a NUMA node's RAM is the cheapest to clear.

use core::ops::Range;

use kernel::prelude::*;

use crate::sys::context;
use crate::sys::memory::frames::CHUNK;
use crate::sys::memory::ram::{NumaNode, Occupant, Zone};

/// Moving a page that is locked in holds up a real-time thread, so it counts as this many others.
const LOCKED_IN_COST: usize = 1024;
/// A range that fails for no visible reason is left by this fraction of its length.
const STEPS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    Unknown,
    ToMove(usize),
    Impossible,
}

struct Chunk {
    zone: Zone,
    start: usize,
    cost: Cost,
}

impl Chunk {
    fn measure(&self) -> Cost {
        context::reschedule();
        let (mut offset, mut cost) = (0, 0);
        while offset < CHUNK {
            let (occupant, frames) = self.zone.occupant(self.start + offset);
            cost += match occupant {
                Occupant::None => 0,
                Occupant::Movable => frames,
                Occupant::LockedIn => frames * LOCKED_IN_COST,
                Occupant::Unmovable => return Cost::Impossible,
            };
            offset += frames;
        }
        Cost::ToMove(cost)
    }

    /// What it takes to clear it, if that can be done. It is looked at once.
    fn cost(&mut self) -> Option<usize> {
        if self.cost == Cost::Unknown {
            self.cost = self.measure();
        }
        match self.cost {
            Cost::ToMove(cost) => Some(cost),
            _ => None,
        }
    }
}

pub(super) struct Survey {
    /// From the top down, which spares the low zones. An impossible one ends each zone.
    chunks: KVVec<Chunk>,
    /// The chunks in a range.
    width: usize,
    /// A range starts at a multiple of this many frames.
    align: usize,
    failures: usize,
}

impl Survey {
    /// For `count` frames of `node` that end at or below frame `limit`.
    pub(super) fn new(node: NumaNode, count: usize, limit: usize, align: usize) -> Result<Self> {
        let width = count.div_ceil(CHUNK);
        // The last chunk is taken only up to `count`, so its rest may lie above the limit.
        let top = limit
            .checked_sub(count)
            .map_or(0, |start| start / CHUNK + width);
        let mut chunks = KVVec::new();
        for zone in node.zones() {
            let Range { start, end } = zone.frames();
            let mut add =
                |start, cost| chunks.push(Chunk { zone, start, cost }, GFP_KERNEL_ACCOUNT);
            for number in (start.div_ceil(CHUNK)..top.min(end / CHUNK)).rev() {
                add(number * CHUNK, Cost::Unknown)?;
            }
            add(0, Cost::Impossible)?;
        }
        Ok(Self {
            chunks,
            width,
            align,
            failures: 0,
        })
    }

    /// The highest range in which nothing must move, or else the one in which least must.
    pub(super) fn cheapest(&mut self) -> Option<(Zone, Range<usize>)> {
        let (mut run, mut sum, mut best) = (0, 0, None);
        for index in 0..self.chunks.len() {
            let Some(cost) = self.chunks.get_mut(index)?.cost() else {
                (run, sum) = (0, 0);
                continue;
            };
            (run, sum) = (run + 1, sum + cost);
            if run > self.width {
                sum -= self.chunks.get_mut(index - self.width)?.cost()?;
            }
            let is_aligned = self.chunks.get(index)?.start.checked_rem(self.align) == Some(0);
            if run >= self.width && is_aligned && best.is_none_or(|(least, _)| sum < least) {
                best = Some((sum, index));
                if sum == 0 {
                    break;
                }
            }
        }
        let &Chunk { zone, start, .. } = self.chunks.get(best?.1)?;
        Some((zone, start..start + self.width * CHUNK))
    }

    fn within<'a>(&'a mut self, range: &'a Range<usize>) -> impl Iterator<Item = &'a mut Chunk> {
        let is_inside = |it: &&mut Chunk| it.cost != Cost::Impossible && range.contains(&it.start);
        self.chunks.iter_mut().filter(is_inside)
    }

    pub(super) fn rule_out(&mut self, range: &Range<usize>) {
        self.within(range)
            .for_each(|chunk| chunk.cost = Cost::Impossible);
    }

    /// Learns from a failure to clear `range`. Every second one rules a chunk out, so a search ends.
    pub(super) fn note_failure(&mut self, range: &Range<usize>) {
        let mut worst = (Cost::Unknown, 0);
        for chunk in self.within(range) {
            chunk.cost = chunk.measure();
            worst = worst.max((chunk.cost, chunk.start));
        }
        // A page is often busy only for a moment.
        self.failures += 1;
        match worst {
            (Cost::Impossible, _) => {}
            _ if self.failures & 1 == 1 => {}
            // The pages that are still there would not move.
            (Cost::ToMove(1..), start) => self.rule_out(&(start..start + CHUNK)),
            // A CMA region looks free, and a module cannot tell it.
            _ => self.rule_out(&(range.end - self.width.div_ceil(STEPS) * CHUNK..range.end)),
        }
    }
}
