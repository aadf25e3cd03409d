// SPDX-License-Identifier: GPL-2.0

//! Publishing, and this node's readers of a partition.

use kernel::prelude::*;
use kernel::sync::Arc;

use super::block_set::BlockSet;
use super::{Partition, Reader};
use crate::access::Caller;
use crate::fail::{require, Outcome};
use crate::sys::poll::Pollers;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::wait_queue::WaitQueue;
use crate::sys::{context, pid::ProcessId, trace::Call};
use crate::uapi::ioctl::ReaderInfo;
use crate::uapi::ledger::{seats_in, Actor, Ledger, ReaderId, Refusal, MAX_READERS};
use crate::uapi::request::check_reader;
use crate::uapi::status::{Cause, Status};
use crate::window::bar::HoldsBlock;

impl Partition {
    /// Counts the readers that it gives block `index` to. It can run in a hard interrupt.
    pub(crate) fn publish(&self, actor: &Actor, index: u32, tag: u64) -> Outcome<u32> {
        let done = self.with_readers(|readers| {
            let outcome = readers.publish(actor, None, index, tag);
            outcome.map_err(|refusal| self.explain(refusal, readers.ledger(), HoldsBlock::Yes))
        });
        let done = self.traced(Call::Publish, |_| index, done)?;
        let rcu = rcu::read_lock();
        let asleep = seats_in(done.asleep).filter_map(|seat| self.reader_at(seat, &rcu));
        asleep.for_each(|reader| reader.rouse());
        self.serve_waiters(done.freed as usize);
        Ok(done.readers)
    }

    fn reader_at<'a>(&'a self, seat: u32, rcu: &'a rcu::Guard) -> Option<&'a Arc<Reader>> {
        self.readers.get(seat as usize)?.read(rcu)
    }

    /// The reader in `seat`, if it is `owner`'s.
    pub(crate) fn reader<'a>(
        &'a self,
        owner: (Caller, u32),
        seat: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<&'a Arc<Reader>> {
        let reader = self.reader_at(seat, rcu).filter(|it| it.owner == owner);
        Ok(reader.ok_or(Status::InvalidParameter)?)
    }

    pub(crate) fn open_reader(
        this: &Arc<Self>,
        owner: (Caller, u32),
        depth: u32,
        may_write: bool,
    ) -> Outcome<ReaderId> {
        // First, as for a publish. Only the gate tells at once of another node's delete.
        this.with_ledger(&rcu::read_lock(), |ledger| this.pass_gate(ledger))?;
        check_reader(
            this.spec.readers,
            this.spec.geometry.blocks(),
            depth,
            may_write,
        )?;
        let _ending = this.ending.lock();
        let seated = this.take_seat(depth).and_then(|id| {
            let overdue = BlockSet::new(this.import().map_or(0, |_| this.spec.geometry.blocks()))?;
            let init = pin_init!(Reader {
                overdue,
                partition: this.clone(),
                id,
                owner,
                process: ProcessId::current(),
                waiters <- WaitQueue::new(this.import().is_some()),
                pollers <- Pollers::new(),
            });
            let reader = RcuBox::new(Arc::pin_init(init, GFP_KERNEL_ACCOUNT)?)?;
            // A scribbled ledger can call a seat vacant that is not.
            let cell = this
                .readers
                .get(id.seat() as usize)
                .filter(|it| it.is_empty());
            cell.ok_or(Status::NoMoreMemory)?.set(Some(reader));
            Ok(id)
        });
        seated.inspect_err(|_| this.vacate_seats())
    }

    fn pass_gate(&self, ledger: &Ledger<'_>) -> Outcome {
        let passed = ledger.gate().check(&self.driver());
        passed.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::No))
    }

    fn take_seat(&self, depth: u32) -> Outcome<ReaderId> {
        self.with_readers(|readers| {
            self.pass_gate(readers.ledger())?;
            let id = readers
                .open(self.own_node(), depth)
                .map_err(|refusal| match refusal {
                    Refusal::Empty => Status::NoMoreMemory.because(Cause::TooManyReaders).into(),
                    _ => self.explain(refusal, readers.ledger(), HoldsBlock::No),
                })?;
            // A node that leaves raises its bar, and then looks for its readers.
            self.pass_gate(readers.ledger()).map(|()| id)
        })
    }

    /// Closes the reader that `owner` has in `seat`, or with `None` all that it has.
    pub(crate) fn close_readers(&self, owner: (Caller, u32), seat: Option<u32>) -> Outcome {
        let is_meant =
            |it: &Arc<Reader>| it.owner == owner && seat.is_none_or(|seat| seat == it.id.seat());
        let meant = || {
            self.readers
                .iter()
                .filter_map(|cell| Some((cell, cell.cloned().filter(is_meant)?)))
        };
        require(meant().next().is_some(), Status::InvalidParameter)?;
        let _ending = self.ending.lock();
        for (cell, reader) in meant() {
            cell.set(None);
            reader.hang_up();
        }
        self.vacate_seats();
        Ok(())
    }

    /// Takes back the seats of this node that no reader has. Call it under `ending`.
    pub(super) fn vacate_seats(&self) {
        let was_away = self.watch_for_outage();
        let is_gone = |id: ReaderId| {
            id.node() == self.own_node()
                && self.reader_at(id.seat(), &rcu::read_lock()).is_none()
                && self.membership().is_none_or(|it| it.is_current())
                && !was_away()
        };
        // If the window is away, `repair` comes here again.
        let _ = self.with_all_parts(|ledger| {
            ledger
                .readers()
                .map(|it| it.close(context::reschedule, is_gone))
        });
        self.serve_waiters(usize::MAX);
    }

    /// Gives the notice that a `DIRECT` publish, another node or a dead publisher does not.
    pub(crate) fn look_for_readers(&self) {
        let rcu = rcu::read_lock();
        let readers = self.readers.iter().filter_map(|cell| cell.read(&rcu));
        readers.for_each(|reader| reader.rouse_if_due());
    }

    /// This node's readers.
    pub(super) fn own_readers(&self) -> impl Iterator<Item = Arc<Reader>> + '_ {
        self.readers.iter().filter_map(Rcu::cloned)
    }

    /// A reader's process as the caller numbers it, or 0 if that is out of sight.
    pub(super) fn process_of(&self, reader: ReaderId) -> u32 {
        let rcu = rcu::read_lock();
        let own = self
            .reader_at(reader.seat(), &rcu)
            .filter(|it| it.id == reader);
        own.map_or(0, |own| own.process.for_caller())
    }

    /// Whether a reader of this node has a seat.
    pub(super) fn is_read_here(&self) -> bool {
        let look = self
            .with_readers(|readers| Ok(readers.seated().any(|it| it.node() == self.own_node())));
        look == Ok(true)
    }

    pub(crate) fn list_readers(&self) -> Outcome<KVec<ReaderInfo>> {
        let mut list = KVec::with_capacity(MAX_READERS as usize, GFP_KERNEL_ACCOUNT)?;
        self.with_all_parts(|ledger| {
            let Some(readers) = ledger.readers() else {
                return;
            };
            readers.census(context::reschedule, |it| {
                let _ = list.push_within_capacity(ReaderInfo {
                    missed: it.missed,
                    node: it.reader.node(),
                    pid: self.process_of(it.reader),
                    depth: it.depth,
                    waiting: it.waiting,
                    in_hand: it.in_hand,
                    reserved: 0,
                });
            });
        })?;
        Ok(list)
    }
}
