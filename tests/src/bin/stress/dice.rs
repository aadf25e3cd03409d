// SPDX-License-Identifier: GPL-2.0

//! Random arguments: mostly right, so that calls get far, and now and then wrong.

use std::sync::atomic::Ordering::Relaxed;

use rtpart::{Options, PartId};
use rtpart_tests::{force_delete, page_size};
use rtpart_uapi::ioctl::Attach;

use crate::board::lists;
use crate::mappings::OWN_PAGES;
use crate::worker::Worker;

/// A partition that could be created.
pub struct Plan {
    pub name: String,
    pub address: usize,
    pub length: usize,
    pub block_size: usize,
    pub options: Options,
    pub mode: u32,
    pub readers: u32,
}

impl Worker<'_> {
    pub fn one_in(&mut self, odds: u32) -> bool {
        self.random.u32(..odds) == 0
    }

    pub fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    /// `right`, or else a neighbour of it, a value at some boundary, or noise.
    pub fn mostly(&mut self, right: u64) -> u64 {
        let bit = 1u64 << self.random.u32(..64);
        match self.random.u32(..96) {
            0 => right ^ bit,
            1 => right.wrapping_add(self.one_of(&[1, 8, u64::MAX])),
            2 => bit - self.random.u64(..2),
            3 => self.one_of(&[
                0,
                u64::MAX,
                u32::MAX.into(),
                (page_size() as u64).wrapping_neg(),
            ]),
            4 => self.random.u64(..),
            _ => right,
        }
    }

    pub fn mostly32(&mut self, right: u32) -> u32 {
        self.mostly(right.into()) as u32
    }

    /// Any id but those of the commons.
    pub fn id(&mut self) -> PartId {
        let list = match self.one_in(16) {
            true => self.board.forbidden,
            false => self.board.targets,
        };
        let listed = list[self.random.usize(..list.len())].load(Relaxed);
        let id = self.mostly(listed);
        self.unless_common(id)
    }

    pub fn unless_common(&self, id: u64) -> PartId {
        let is_common = lists(self.board.commons, PartId(id));
        PartId(if is_common { 0 } else { id })
    }

    /// Panics if a call on one of the bystander's partitions succeeded.
    #[track_caller]
    pub fn vet(&self, id: PartId, succeeded: bool) -> bool {
        let was_let_in = succeeded && lists(self.board.forbidden, id);
        assert!(!was_let_in, "reached the bystander's partition {id}");
        succeeded
    }

    pub fn attachment(&mut self) -> Attach {
        let mut chosen = self.one_of(&self.attachments.clone());
        chosen.attachment = self.mostly32(chosen.attachment);
        chosen
    }

    pub fn name(&mut self) -> String {
        rtpart_tests::name(&format!("stress {}", self.random.u8(..32)))
    }

    pub fn plan(&mut self) -> Plan {
        let extras = Options::DIRECT
            | Options::RECLAIM
            | Options::UNIQUE_NAME
            | Options::GLOBAL
            | Options::OWN_RETURNS;
        let mut options = Options::from_bits_retain(self.random.u32(..)) & extras;
        let pages = self.random.usize(1..=4);
        let mut length = pages * page_size();
        let mut address = 0;
        if self.one_in(3) {
            address = self.memory.own + self.random.usize(..=OWN_PAGES - pages) * page_size();
            length -= self.one_of(&[0, 0, 0, 8]);
        } else {
            options |= self.one_of(&[Options::CONTIGUOUS, Options::SCATTERED]);
        }
        Plan {
            name: self.name(),
            address,
            length,
            block_size: self.one_of(&[8, 24, 64, 256, 1000, 2048, page_size()]),
            options,
            mode: self.one_of(&[0o666, 0o666, 0o666, 0o666, 0o644, 0o600]),
            readers: self.one_of(&[0, 2, 16]),
        }
    }

    /// Makes a new partition a target, in place of one that is then deleted.
    pub fn publish(&mut self, id: PartId) {
        let targets = self.board.targets_of(self.user);
        let is_gone = |entry: &&std::sync::atomic::AtomicU64| {
            rtpart::ext::info(PartId(entry.load(Relaxed))).is_err()
        };
        let any = &targets[self.random.usize(..targets.len())];
        let old = targets.iter().find(is_gone).unwrap_or(any);
        crate::library::allowed(force_delete(PartId(old.swap(id.0, Relaxed))));
    }
}
