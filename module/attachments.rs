// SPDX-License-Identifier: GPL-2.0

//! The partitions that one open file has been let into, by number.

use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, SetOnce};

use crate::fail::{require, Fail, Outcome};
use crate::partition::{EndFlag, Holding, Partition};
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::tag::INDEX_BITS;
use crate::uapi::id::{LOCAL_SLOTS, WINDOW_SLOTS};
use crate::uapi::ledger::{Actor, Holder};
use crate::uapi::status::Status;

/// Attachments beyond one for each local partition: the window's, dead ones, and racing threads'.
const SPARE: usize = WINDOW_SLOTS + 256;
const ROW: usize = u64::BITS as usize;
const ROWS: usize = (LOCAL_SLOTS + SPARE) / ROW;

const _: () = assert!(ROWS * ROW < 1 << INDEX_BITS);

/// A block that may be free. Any number will do, so threads may overwrite each other's.
pub(crate) struct Hint(AtomicU32);

impl Hint {
    const NONE: u32 = u32::MAX;

    #[inline(always)]
    pub(crate) fn set(&self, index: u32) {
        self.0.store(index, Ordering::Relaxed);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Clone for Hint {
    fn clone(&self) -> Self {
        Self(AtomicU32::new(self.get()))
    }
}

/// A partition that the client has been let into.
#[derive(Clone)]
pub(crate) struct Attachment {
    last_returned: Hint,
    pub(crate) partition: Arc<Partition>,
    pub(crate) number: u32,
    /// `number` again if it may write, so that get and return check both with one comparison.
    writers_number: u32,
    /// A copy of the holding's, for get and return.
    actor: Actor,
    /// The last drop, which comes after every call that found the attachment, ends the holder.
    pub(crate) holding: Option<Arc<Holding>>,
}

impl Attachment {
    /// `None` if it may only read.
    pub(crate) fn actor(&self) -> Option<Actor> {
        self.holding.as_ref().map(|holding| holding.actor)
    }

    #[inline]
    fn refusal_of(&self, number: u32) -> Fail {
        if self.number == number {
            Status::AccessDenied.into()
        } else {
            Status::InvalidParameter.into()
        }
    }
}

#[inline]
fn index_of(number: u32) -> usize {
    number as usize % (1 << INDEX_BITS)
}

/// Rows are made as they are needed, so that an open does not pay for the largest table.
struct Row {
    cells: [Rcu<Attachment>; ROW],
    /// A bit for each cell whose partition has ended, or is about to.
    ended: Arc<AtomicU64>,
}

struct Vacancies {
    /// No cell from this one on has been used.
    fresh: usize,
    /// It has room for all that have.
    freed: KVVec<u16>,
}

#[pin_data]
pub(crate) struct Attachments {
    rows: [SetOnce<KBox<Row>>; ROWS],
    limit: usize,
    /// Its lock keeps the writers of `rows` apart.
    #[pin]
    vacancies: Mutex<Vacancies>,
}

impl Attachments {
    pub(crate) fn new(max_partitions: usize) -> impl PinInit<Self> {
        pin_init!(Self {
            rows <- pin_init::init_array_from_fn(|_| SetOnce::new()),
            limit: max_partitions + SPARE,
            vacancies <- new_mutex!(Vacancies { fresh: 0, freed: KVVec::new() }),
        })
    }

    #[inline]
    fn row(&self, index: usize) -> Outcome<&Row> {
        let row = self.rows.get(index / ROW).and_then(SetOnce::as_ref);
        Ok(row.ok_or(Status::InvalidParameter)?)
    }

    #[inline]
    fn cell(&self, number: u32) -> Outcome<&Rcu<Attachment>> {
        let index = index_of(number);
        Ok(&self.row(index)?.cells[index % ROW])
    }

    fn flag(&self, number: u32) -> Outcome<EndFlag> {
        let index = index_of(number);
        let (word, bit) = (self.row(index)?.ended.clone(), index % ROW);
        Ok(EndFlag { word, bit })
    }

    /// An empty cell, which stays the last of `vacancies.freed`.
    fn vacancy(&self, vacancies: &mut Vacancies) -> Outcome<u32> {
        if let Some(&index) = vacancies.freed.last() {
            return Ok(index.into());
        }
        let index = vacancies.fresh;
        require(index < self.limit, Status::NoMoreMemory)?;
        let row = self.rows.get(index / ROW).ok_or(Status::NoMoreMemory)?;
        if row.as_ref().is_none() {
            let ended = Arc::new(AtomicU64::new(0), GFP_KERNEL_ACCOUNT)?;
            let cells = [const { Rcu::empty() }; ROW];
            row.populate(KBox::new(Row { cells, ended }, GFP_KERNEL_ACCOUNT)?);
        }
        vacancies.freed.reserve(index + 1, GFP_KERNEL_ACCOUNT)?;
        vacancies.freed.push(index as u16, GFP_KERNEL_ACCOUNT)?;
        vacancies.fresh += 1;
        Ok(index as u32)
    }

    /// Without a `holding` it may only read.
    pub(crate) fn add(
        &self,
        partition: Arc<Partition>,
        holding: Option<Arc<Holding>>,
        tag: u32,
    ) -> Outcome<Attachment> {
        let mut vacancies = self.vacancies.lock();
        let number = (tag << INDEX_BITS) | self.vacancy(&mut vacancies)?;
        // The complement leads to another cell, so no request finds this one by it.
        let (writers_number, actor) = match &holding {
            Some(holding) => (number, holding.actor),
            None => (!number, Actor::new(Holder::ABANDONED)),
        };
        let attachment = Attachment {
            last_returned: Hint(AtomicU32::new(Hint::NONE)),
            partition,
            number,
            writers_number,
            actor,
            holding,
        };
        let (cell, boxed) = (self.cell(number)?, RcuBox::new(attachment.clone())?);
        attachment
            .partition
            .add_attached(self.flag(number)?, attachment.holding.is_some())?;
        cell.set(Some(boxed));
        vacancies.freed.pop();
        Ok(attachment)
    }

    pub(crate) fn remove(&self, number: u32) -> Outcome<Attachment> {
        let mut vacancies = self.vacancies.lock();
        let attachment = self.get(number)?;
        self.cell(number)?.set(None);
        attachment.partition.remove_attached(&self.flag(number)?);
        // There is room, as `vacancy` has reserved.
        let _ = vacancies
            .freed
            .push_within_capacity(index_of(number) as u16);
        Ok(attachment)
    }

    /// Says that the process has died, and shows `finish` each of its holdings.
    pub(crate) fn end_all(&self, finish: impl Fn(&Arc<Holding>)) {
        let rows = self.rows.iter().map_while(SetOnce::as_ref);
        for attachment in rows.flat_map(|row| &row.cells).filter_map(Rcu::cloned) {
            if let Ok(flag) = self.flag(attachment.number) {
                attachment.partition.remove_attached(&flag);
            }
            if let Some(holding) = attachment.holding {
                holding.trace_death();
                finish(&holding);
            }
        }
    }

    pub(crate) fn numbers(&self) -> impl Iterator<Item = u32> + '_ {
        let rows = self.rows.iter().map_while(SetOnce::as_ref);
        rows.flat_map(|row| &row.cells)
            .filter_map(|cell| Some(cell.read(&rcu::read_lock())?.number))
    }

    pub(crate) fn get(&self, number: u32) -> Outcome<Attachment> {
        let attachment = self.cell(number)?.cloned().filter(|it| it.number == number);
        Ok(attachment.ok_or(Status::InvalidParameter)?)
    }

    /// An attachment that may get and return, with the block that it returned last. It touches no
    /// shared counter.
    #[inline]
    pub(crate) fn writer<'a>(
        &'a self,
        number: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<(&'a Partition, &'a Actor, &'a Hint)> {
        let attachment = self
            .cell(number)?
            .read(rcu)
            .ok_or(Status::InvalidParameter)?;
        if attachment.writers_number != number {
            return Err(attachment.refusal_of(number));
        }
        Ok((
            &attachment.partition,
            &attachment.actor,
            &attachment.last_returned,
        ))
    }

    /// The partition of any attachment. It touches no shared counter.
    pub(crate) fn partition<'a>(
        &'a self,
        number: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<&'a Partition> {
        let attachment = self
            .cell(number)?
            .read(rcu)
            .filter(|it| it.number == number);
        Ok(&attachment.ok_or(Status::InvalidParameter)?.partition)
    }

    /// Whether attachment `number` is still that of `holding`.
    pub(crate) fn is_of(&self, number: u32, holding: &Arc<Holding>, rcu: &rcu::Guard) -> bool {
        let now = self
            .cell(number)
            .ok()
            .and_then(|cell| cell.read(rcu)?.holding.as_ref());
        now.is_some_and(|now| Arc::ptr_eq(now, holding))
    }

    /// The first attachment from `number` on whose partition has ended, and the id that it had.
    pub(crate) fn next_dead(&self, number: u32) -> Option<(u32, u64)> {
        let (first, rcu) = (index_of(number), rcu::read_lock());
        let mut wanted = u64::MAX << (first % ROW);
        for row in self
            .rows
            .iter()
            .skip(first / ROW)
            .map_while(SetOnce::as_ref)
        {
            let mut bits = row.ended.load(Ordering::SeqCst) & core::mem::replace(&mut wanted, !0);
            while let Some(cell) = row.cells.get(bits.trailing_zeros() as usize) {
                if let Some(dead) = cell.read(&rcu).filter(|it| !it.partition.is_alive()) {
                    return Some((dead.number, dead.partition.id));
                }
                bits &= bits - 1;
            }
        }
        None
    }
}
